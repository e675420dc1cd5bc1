package login

import (
	"context"
	"strings"
	"time"

	"github.com/sessionguard/sessionguard/caddymodule/internal/login/userfile"
	"github.com/sessionguard/sessionguard/caddymodule/internal/session"
)

const fileSource = "htpasswd "

// File is a user file as a login source.
type File struct {
	Users *userfile.File
	// Path is as the config spells it, which nodes have in common.
	Path   string
	Prefix string
}

func (f *File) source() string { return fileSource + f.Path }

func (f *File) verify(ctx context.Context, c Credentials) (session.Identity, error) {
	var user userfile.User
	var refusal error
	if err := hashing.run(ctx, func() { user, refusal = f.Users.Verify(c.Username, c.Password) }); err != nil {
		return session.Identity{}, err
	}
	if refusal != nil {
		known, _ := f.Users.Lookup(c.Username)
		return session.Identity{User: f.Prefix + known.Name}, ErrRefused
	}
	return session.Identity{User: f.Prefix + user.Name, Source: f.source(), Credential: user.Credential}, nil
}

func (f *File) vouches(identity session.Identity) bool {
	user, known := f.Users.Lookup(strings.TrimPrefix(identity.User, f.Prefix))
	return known && identity.Source == f.source() && f.Prefix+user.Name == identity.User && user.Credential == identity.Credential
}

// Revoker ends those of a user's sessions that match, as revoked.
type Revoker func(ctx context.Context, user string, match func(*session.Session) bool) error

// revokeRetry is the pause before a revocation that the store failed is tried again.
const revokeRetry = 500 * time.Millisecond

// Watch keeps the list current and revokes the sessions that its changes undo,
// until ctx ends. A revocation outlasts a store outage.
func (f *File) Watch(ctx context.Context, revoke Revoker) {
	since := time.Now()
	arrivals, watching := make(chan []userfile.Change), make(chan struct{})
	go func() {
		defer close(watching)
		f.Users.Watch(ctx, func(changes []userfile.Change) {
			select {
			case arrivals <- changes:
			case <-ctx.Done():
			}
		})
	}()
	var backlog []userfile.Change
	for {
		var retry <-chan time.Time
		for len(backlog) > 0 && retry == nil {
			change := backlog[0]
			if revoke(ctx, f.Prefix+change.Old.Name, func(s *session.Session) bool { return f.undoes(change, s, since) }) == nil {
				backlog = backlog[1:]
			} else {
				retry = time.After(revokeRetry)
			}
		}
		select {
		case changes := <-arrivals:
			backlog = append(backlog, changes...)
		case <-retry:
		case <-watching:
			return
		}
	}
}

// undoes spares a session whose hash this node has never had, if it began since
// the node started to watch: it comes from another node's newer copy of the file.
func (f *File) undoes(change userfile.Change, s *session.Session, since time.Time) bool {
	if s.Source != f.source() || f.vouches(s.Identity) {
		return false
	}
	return s.Credential == change.Old.Credential || s.CreatedAt.Before(since)
}
