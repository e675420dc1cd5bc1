package tunnel

import (
	"io"
	"sync"
	"sync/atomic"
)

// pipe is one direction of a tunnel. It follows the frame boundaries in what it
// is fed, so that the guard's own frames can go between them.
type pipe struct {
	tunnel   *Tunnel
	upstream bool

	// mu is held across writes to dst.
	mu  sync.Mutex
	dst io.Writer
	err error
	// remaining is what is still to come of the current frame's payload.
	remaining uint64
	// frameSize is the payload length of the latest frame. Only the feeder uses it.
	frameSize uint64
	// partial is the beginning of a head, held back until it is whole.
	partial []byte
	// interjection is a control frame that waits for the next boundary.
	interjection atomic.Pointer[[]byte]

	closeSeen atomic.Bool // the source has sent a close frame
	closing   atomic.Bool // a close frame is being written to dst
	closeSent atomic.Bool // dst was given one, the source's or ours
	sealed    atomic.Bool // nothing more goes to dst
	dry       atomic.Bool // the source has ended
}

// feed passes a chunk of the stream on. It neither keeps nor changes the chunk.
func (p *pipe) feed(chunk []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if held := len(p.partial); held > 0 {
		p.partial = append(p.partial, chunk[:min(len(chunk), maxHead-held)]...)
		h, whole := parseHead(p.partial)
		if !whole {
			return p.err
		}
		p.scan(p.partial[:h.size])
		chunk = chunk[h.size-held:]
	}
	p.partial = append(p.partial[:0], p.scan(chunk)...)
	return p.err
}

// scan writes the chunk, as a rule in one piece, and returns an incomplete head at its end.
func (p *pipe) scan(chunk []byte) (partial []byte) {
	var written, at int
	var sawData, sawControl bool
	for {
		payload := int(min(p.remaining, uint64(len(chunk)-at)))
		at += payload
		sawData = sawData || payload > 0
		if p.remaining -= uint64(payload); p.remaining > 0 {
			break
		}
		if p.hasOwnFrame() {
			p.write(chunk[written:at])
			written = at
			p.writeOwnFrames()
		}
		h, whole := parseHead(chunk[at:])
		if !whole {
			break
		}
		if h.control == 0 {
			sawData = true
		} else {
			sawControl = true
			p.write(chunk[written:at])
			written = at + h.size
			p.control(h.control, chunk[at:written])
		}
		at, p.remaining, p.frameSize = at+h.size, h.rest, h.rest
	}
	if p.upstream && (sawData || sawControl) {
		p.tunnel.heardFromClient(sawData)
	}
	p.write(chunk[written:at])
	return chunk[at:]
}

func (p *pipe) control(opcode byte, frame []byte) {
	if p.upstream && p.tunnel.intercept(opcode, frame) {
		return
	}
	if opcode != opClose {
		p.write(frame)
		return
	}
	p.writeClose(frame)
	p.closeSeen.Store(true)
	p.tunnel.progress()
}

func (p *pipe) write(data []byte) {
	if len(data) == 0 || p.sealed.Load() {
		return
	}
	if _, p.err = p.dst.Write(data); p.err != nil {
		p.sealed.Store(true)
		p.tunnel.progress()
	}
}

func (p *pipe) writeClose(frame []byte) {
	p.closing.Store(true)
	if p.write(frame); !p.sealed.Load() {
		p.closeSent.Store(true)
	}
	p.closing.Store(false)
}

func (p *pipe) hasOwnFrame() bool {
	return (p.tunnel.cut.Load() != nil || p.interjection.Load() != nil) && !p.sealed.Load()
}

// writeOwnFrames must be called at a boundary.
func (p *pipe) writeOwnFrames() {
	frame, c := p.interjection.Swap(nil), p.tunnel.cut.Load()
	switch {
	case p.closeSent.Load(): // nothing may follow a close
	case c != nil:
		p.writeClose(controlFrame(opClose, c.payload, p.upstream))
	case frame != nil && (*frame)[0] == finalBit|opClose:
		p.writeClose(*frame)
		p.sealed.Store(true)
	case frame != nil:
		p.write(*frame)
	}
	if c != nil {
		p.sealed.Store(true)
		p.tunnel.progress()
	}
}

// nudge writes the guard's frames now if the pipe rests at a boundary. If not,
// scan writes them at the next one.
func (p *pipe) nudge() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.dst != nil && p.remaining == 0 && p.hasOwnFrame() {
		p.writeOwnFrames()
	}
}

func (p *pipe) interject(frame []byte) {
	p.interjection.Store(&frame)
	p.nudge()
}
