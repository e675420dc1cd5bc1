package flight

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"strconv"
	"time"
)

// refusalTimeout bounds the write of a refusal to a client that does not read.
const refusalTimeout = time.Second

var errLetGo = errors.New("this node has let go of the session")

// refuse replaces a response that had not begun. None of that response's headers is sent.
func (f *Flight) refuse(w http.ResponseWriter) {
	f.earlier.Restore(w.Header())
	if f.http1 && f.upload {
		w.Header().Set("Connection", "close")
	}
	if f.cut.reason == "" {
		f.owner.Refuse(w, "", cmp.Or(f.cut.failure, errLetGo))
	} else {
		f.owner.Refuse(w, f.cut.reason, nil)
	}
}

// leaveBehind ends the client's side for a handler that pays no heed to its context,
// as FastCGI and a proxy that waits for an upstream do not. It is safe on this
// goroutine: the handler is outside the server's writer, and since the cut cannot reach it.
func (f *Flight) leaveBehind() {
	w := bare(f.w)
	controller := http.NewResponseController(w)
	answer := &recorder{header: http.Header{}}
	if f.status == 0 {
		f.refuse(answer)
		f.cut.answered = answer.status
	}
	if conn, _, err := controller.Hijack(); err == nil {
		f.hijacked = conn
		go answer.sendAndClose(conn, f.head)
		return
	}
	if f.status != 0 {
		_ = controller.SetWriteDeadline(longAgo) // resets an HTTP/2 or HTTP/3 stream
		return
	}
	// The client has the whole answer now, but the stream ends only when the handler returns.
	_ = controller.SetWriteDeadline(time.Now().Add(refusalTimeout))
	clear(w.Header())
	maps.Copy(w.Header(), answer.header)
	w.Header().Set("Content-Length", strconv.Itoa(answer.body.Len()))
	w.WriteHeader(answer.status)
	_, _ = w.Write(answer.body.Bytes()) // the client has left
	_ = controller.Flush()
	_ = controller.SetWriteDeadline(time.Time{})
}

// recorder keeps an answer until it can be sent.
type recorder struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func (r *recorder) Header() http.Header            { return r.header }
func (r *recorder) WriteHeader(status int)         { r.status = status }
func (r *recorder) Write(data []byte) (int, error) { return r.body.Write(data) }

func (r *recorder) sendAndClose(conn net.Conn, head bool) {
	defer conn.Close()
	if r.status == 0 {
		return
	}
	response := http.Response{
		StatusCode: r.status, ProtoMajor: 1, ProtoMinor: 1, Header: r.header, Close: true,
		ContentLength: int64(r.body.Len()), Body: io.NopCloser(&r.body),
	}
	if head {
		response.Request = &http.Request{Method: http.MethodHead}
	}
	_ = conn.SetDeadline(time.Now().Add(refusalTimeout))
	if response.Write(conn) == nil {
		// Closing with unread input resets the connection, and the client may lose the answer.
		if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
			_, _ = io.Copy(io.Discard, conn)
		}
	}
}
