package tunnel

import (
	"errors"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"
)

// restAfter is how often a carried socket's reader looks whether it has been quiet. A
// rest costs two more system calls, so a socket that is busier than this never takes one.
const restAfter = time.Second

var errResting = errors.New("nothing has arrived for a while")

// Conn is a connection whose reader can give up its goroutine and buffer while nothing arrives.
type Conn struct {
	net.Conn
	// raw is nil if the reader cannot rest. It and the next two belong to the reader.
	raw           syscall.RawConn
	carried, busy bool
	// resume is set during a rest.
	resume atomic.Pointer[func()]
	// bed is the connection's key among the sleepers, whose lock guards it.
	bed    int32
	closed atomic.Bool
}

// NewConn takes the socket under conn, or nil if that is not known. Whatever lies
// between the two must read from the socket only within Read, and survive a deadline.
func NewConn(conn net.Conn, socket syscall.Conn) *Conn {
	c := &Conn{Conn: conn}
	if socket != nil && canRest {
		c.raw, _ = socket.SyscallConn() // without it, the reader stays
	}
	return c
}

// awaken has Read return errResting once the connection is quiet.
func (c *Conn) awaken() {
	if c.raw != nil {
		c.carried, c.busy = true, false
		_ = c.SetReadDeadline(time.Now().Add(restAfter)) // a broken connection shows in Read
	}
}

func (c *Conn) Read(data []byte) (int, error) {
	for {
		n, err := c.Conn.Read(data)
		switch {
		case err == nil || !c.carried || !errors.Is(err, os.ErrDeadlineExceeded):
			c.busy = true
			return n, err
		case n > 0:
			c.busy = true
			return n, nil
		case !c.busy:
			return 0, errResting
		}
		c.awaken()
	}
}

// rest calls resume, on a new goroutine, once there is something to read or the connection is closed.
func (c *Conn) rest(resume func()) {
	raw := c.raw
	c.resume.Store(&resume)
	if sleepers.add(c, raw) != nil {
		stayAwake := func() {
			c.raw, c.carried = nil, false
			_ = c.SetReadDeadline(time.Time{})
			resume()
		}
		if c.resume.CompareAndSwap(&resume, &stayAwake) {
			c.wake()
		}
	}
}

func (c *Conn) wake() {
	if resume := c.resume.Swap(nil); resume != nil {
		go (*resume)()
	}
}

// Close wakes a resting reader, of which the kernel would say nothing. Both a cut and the carrier
// call it, and a second Close of a socket costs a good part of what the first does.
func (c *Conn) Close() error {
	err := net.ErrClosed
	if !c.closed.Swap(true) {
		err = c.Conn.Close()
	}
	sleepers.remove(c)
	c.wake()
	return err
}

// CloseWrite fails where the connection has no halves.
func (c *Conn) CloseWrite() error { return closeWrite(c.Conn) }
