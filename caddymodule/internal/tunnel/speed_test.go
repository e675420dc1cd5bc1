package tunnel

import (
	"io"
	"testing"
)

// replay yields one message per Read, count times.
type replay struct {
	message, rest []byte
	count         int
}

func (r *replay) Read(into []byte) (int, error) {
	if len(r.rest) == 0 {
		if r.count--; r.count < 0 {
			return 0, io.EOF
		}
		r.rest = r.message
	}
	n := copy(into, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func (*replay) Write(data []byte) (int, error) { return len(data), nil }
func (*replay) Close() error                   { return nil }

func copyFrames(message []byte, count int) {
	_, _ = New(&replay{message: message, count: count}, Options{Signs: &signs{}}).WriteTo(io.Discard)
}

func TestFramesAllocateNothing(t *testing.T) {
	for _, message := range [][]byte{frame(0x82, make([]byte, 100), true, 0), frame(0x82, make([]byte, 64<<10), true, 0), frame(0x89, []byte("ping"), true, 0)} {
		// A tunnel and its large buffer are a handful. One per frame would be a thousand.
		if allocations := testing.AllocsPerRun(3, func() { copyFrames(message, 1000) }); allocations > 20 {
			t.Errorf("a thousand frames of %d bytes took %v allocations", len(message), allocations)
		}
	}
}

func BenchmarkFrame(b *testing.B) {
	for name, size := range map[string]int{"100B": 100, "64KiB": 64 << 10} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			copyFrames(frame(0x82, make([]byte, size), true, 0), b.N)
		})
	}
}
