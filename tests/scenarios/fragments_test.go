package scenarios

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coder/websocket"

	h "github.com/sessionguard/sessionguard/tests/harness"
)

// readClientFrame returns a frame's first byte and its unmasked payload.
func readClientFrame(from *bufio.Reader) (first byte, payload []byte, err error) {
	next := func(size uint64) []byte {
		data := make([]byte, min(size, 1<<20))
		if err == nil {
			_, err = io.ReadFull(from, data)
		}
		return data
	}
	head := next(2)
	size := uint64(head[1] & 0x7f)
	switch size {
	case 126:
		size = uint64(binary.BigEndian.Uint16(next(2)))
	case 127:
		size = binary.BigEndian.Uint64(next(8))
	}
	key := next(4)
	payload = next(size)
	for i := range payload {
		payload[i] ^= key[i%4]
	}
	return head[0], payload, err
}

// The backend reads frames itself, because coder/websocket loses the code of a
// close that comes between the fragments of a compressed message.
func TestACutAmidCompressedFragments(t *testing.T) {
	w := h.New(t)
	var compressed, continuations atomic.Int32
	last := make(chan string, 1)
	w.Backend.Mux.HandleFunc("/frames", func(rw http.ResponseWriter, r *http.Request) {
		conn, buffers, _ := http.NewResponseController(rw).Hijack()
		defer conn.Close()
		accept := sha1.Sum([]byte(r.Header.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
		fmt.Fprintf(conn, "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Extensions: permessage-deflate\r\n"+
			"Sec-WebSocket-Accept: %s\r\n\r\n", base64.StdEncoding.EncodeToString(accept[:]))
		for {
			switch first, payload, err := readClientFrame(buffers.Reader); {
			case err == nil && first == 0x42:
				compressed.Add(1)
			case err == nil && first == 0x00:
				continuations.Add(1)
			default:
				last <- fmt.Sprintf("%x %q %v", first, payload[:min(len(payload), 20)], err)
				return
			}
		}
	})
	node := w.Guard()
	p := node.SignIn("alice")
	p.Dial("/ws").Echo(strings.Repeat("a large message ", 200_000))

	socket := p.Dial("/frames")
	message, err := socket.Writer(context.Background(), websocket.MessageBinary)
	h.Check(t, err)
	go io.CopyN(message, rand.Reader, 1<<30) //nolint:errcheck // the cut ends it
	h.Eventually(t, "fragments to flow", func() bool { return continuations.Load() > 20 })
	node.Kick(h.Fields{"user": "alice"})
	socket.ExpectClose(4603, "kicked")
	if got := <-last; got != `88 "\x11\xfbkicked" <nil>` || compressed.Load() != 1 {
		t.Errorf("after %d compressed messages the backend got %s", compressed.Load(), got)
	}
}
