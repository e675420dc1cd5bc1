package gate

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"

	"github.com/sessionguard/sessionguard/caddymodule/internal/httpio"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

// input is the body of a POST to any of the routes.
type input struct {
	Username string `json:"username"`
	Password string `json:"password"`
	Next     string `json:"next"`
	Bearer   bool   `json:"bearer"`
	Ticket   string `json:"ticket"`
	Choice   string `json:"choice"`
	Session  string `json:"session"`
	Others   bool   `json:"others"`

	// form says that the body was a form, and so that the answer is a page.
	form        bool
	attempt     string
	logoutToken string
}

// readInput returns nil after answering a request that it refuses.
func (x exchange) readInput() *input {
	mediaType, _, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type"))
	in := &input{form: mediaType == "application/x-www-form-urlencoded" || mediaType == "multipart/form-data"}
	body, refusal := httpio.ReadBody(x.w, x.r)
	var p problem
	switch {
	case refusal != nil:
		p = problem{Status: refusal.Status, Code: refusal.Code, Message: refusal.Message}
	case in.form:
		if in.parseForm(x.r.Header, body) != nil {
			p = badRequest("The form is malformed.")
		}
	case len(bytes.TrimSpace(body)) == 0:
	case mediaType != "application/json":
		p = problem{Status: http.StatusUnsupportedMediaType, Code: "bad_request", Message: "Send a form, or JSON with Content-Type: application/json."}
	default:
		p = in.parseJSON(body)
	}
	switch {
	case p.Status != 0:
	case len(in.Username) > session.MaxUserBytes:
		p = badRequest("The user name is longer than 256 bytes.")
	case len(in.Password) > session.MaxPasswordBytes:
		p = badRequest("The password is longer than 1 KiB.")
	default:
		return in
	}
	x.fail(in.form, p)
	return nil
}

func (in *input) parseJSON(body []byte) problem {
	err := json.Unmarshal(bytes.TrimPrefix(body, []byte("\uFEFF")), in)
	if wrongType, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrongType.Field != "" {
		return badRequest("The field \"" + wrongType.Field + "\" must be a " + wrongType.Type.String() + ".")
	}
	if err != nil {
		return badRequest("The body is not a JSON object.")
	}
	return problem{}
}

// parseForm reads the body alone: a password in the query would end up in logs.
func (in *input) parseForm(header http.Header, body []byte) error {
	r := &http.Request{Method: http.MethodPost, Header: header, Body: io.NopCloser(bytes.NewReader(body))}
	if err := r.ParseForm(); err != nil {
		return err
	}
	if err := r.ParseMultipartForm(int64(len(body))); err != nil && !errors.Is(err, http.ErrNotMultipart) {
		return err
	}
	field := r.PostForm.Get
	in.Username, in.Password, in.Next = field("username"), field("password"), field("next")
	in.Ticket, in.Choice, in.Session = field("ticket"), field("choice"), field("session")
	in.Others = r.PostForm.Has("others") && field("others") != "false" && field("others") != "0"
	in.attempt, in.logoutToken = field("attempt"), field("logout_token")
	return nil
}
