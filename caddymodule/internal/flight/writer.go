package flight

import (
	"io"
	"net/http"
)

// pieceBytes is the most that goes to the server in one call, and so what can follow a cut.
const pieceBytes = 256 << 10

// enter reports whether the response may go on, and notes that it has begun. If so, leave must follow.
func (f *Flight) enter(status int) bool {
	f.mu.Lock()
	if f.cut != nil && !f.upgrading {
		f.mu.Unlock()
		return false
	}
	f.writing.Add(1)
	begins := f.status == 0 && (status >= http.StatusOK || status == http.StatusSwitchingProtocols)
	if begins {
		f.status = status
		f.upgrading = f.Upgrades(status)
	}
	f.mu.Unlock()
	if !begins {
		return true
	}
	err := f.owner.Responding(status, f.ServerHeader())
	if err != nil {
		f.withdraw(err)
		f.leave()
	}
	return err == nil
}

// Upgrades reports whether a response with this status opens a WebSocket.
func (f *Flight) Upgrades(status int) bool {
	return f.socket && (status == http.StatusSwitchingProtocols || f.streamed && status/100 == 2)
}

func (f *Flight) leave() { f.writing.Add(-1) }

// ServerHeader is the response's header, also after a cut. Asking w is a call through each of the server's wrappers.
func (f *Flight) ServerHeader() http.Header {
	if f.header != nil {
		return f.header
	}
	return f.w.Header()
}

// Header implements http.ResponseWriter.
func (f *Flight) Header() http.Header {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.cut == nil || f.status != 0 {
		return f.ServerHeader()
	}
	if f.cut.decoy == nil {
		f.cut.decoy = http.Header{}
	}
	return f.cut.decoy
}

// WriteHeader implements http.ResponseWriter.
func (f *Flight) WriteHeader(status int) {
	if f.currentTunnel() != nil || !f.enter(status) {
		return
	}
	defer f.leave()
	f.w.WriteHeader(status)
	if f.streamed && status/100 == 2 {
		f.openStream()
	}
}

func (f *Flight) Write(data []byte) (total int, err error) {
	if t := f.currentTunnel(); t != nil && f.streamed {
		return t.Write(data)
	}
	for more := true; more; more = err == nil && total < len(data) {
		if !f.enter(http.StatusOK) {
			return total, errCut
		}
		var n int
		n, err = f.w.Write(data[total:min(total+pieceBytes, len(data))])
		total += n
		f.leave()
	}
	return total, err
}

// ReadFrom keeps sendfile working for file_server.
func (f *Flight) ReadFrom(source io.Reader) (total int64, err error) {
	file, isFile := source.(*io.LimitedReader)
	if !isFile || f.socket {
		return io.Copy(struct{ io.Writer }{f}, source)
	}
	for piece := (io.LimitedReader{R: file.R}); err == nil && piece.N == 0 && file.N > 0; {
		if !f.enter(http.StatusOK) {
			return total, errCut
		}
		var n int64
		piece.N = min(file.N, pieceBytes)
		n, err = io.Copy(f.w, &piece)
		total, file.N = total+n, file.N-n
		f.leave()
	}
	return total, err
}

// FlushError serves http.ResponseController. A tunnel flushes its own writes.
func (f *Flight) FlushError() error {
	if f.currentTunnel() != nil {
		return nil
	}
	if !f.enter(http.StatusOK) {
		return errCut
	}
	defer f.leave()
	return http.NewResponseController(f.w).Flush()
}

// Flush implements http.Flusher.
func (f *Flight) Flush() { _ = f.FlushError() }

// Unwrap serves http.ResponseController.
func (f *Flight) Unwrap() http.ResponseWriter { return f.w }
