package dropin

import (
	"io"
	"net/http"
	"sync"
	"time"
)

// A transfer may take any time, but may not stall. The origin gets longer than a
// client does, since it may work for minutes before its first byte.
const (
	originSilence = 5 * time.Minute
	maxWrite      = 64 << 10
)

// deadlineWriter gives the client limits.write_timeout for each step of a transfer.
type deadlineWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	timeout time.Duration

	mu sync.Mutex
	// finished is set when the handler returns, after which the transport may still read the request's body.
	finished bool
}

// step runs one write under the deadline. It lifts the deadline afterwards, since under HTTP/2 that would end the stream
// even while we wait for the origin.
func (w *deadlineWriter) step(write func()) {
	_ = w.control.SetWriteDeadline(time.Now().Add(w.timeout)) // only a test's writer has no deadlines
	write()
	_ = w.control.SetWriteDeadline(time.Time{})
}

func (w *deadlineWriter) WriteHeader(status int) {
	w.step(func() { w.ResponseWriter.WriteHeader(status) })
}

func (w *deadlineWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		w.step(func() { n, err = w.ResponseWriter.Write(p[written:min(len(p), written+maxWrite)]) })
		written += n
	}
	return written, err
}

// FlushError is what http.ResponseController looks for.
func (w *deadlineWriter) FlushError() (err error) {
	w.step(func() { err = w.control.Flush() })
	return err
}

// finish sets the deadline for what net/http still holds.
func (w *deadlineWriter) finish() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.finished = true
	_ = w.control.SetWriteDeadline(time.Now().Add(w.timeout))
}

func (w *deadlineWriter) setReadDeadline(deadline time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.finished {
		_ = w.control.SetReadDeadline(deadline)
	}
}

// upload is a request's body on its way to the origin.
type upload struct {
	io.ReadCloser
	w        *deadlineWriter
	progress func()
	ended    bool
}

func (w *deadlineWriter) newUpload(body io.ReadCloser, progress func()) *upload {
	w.setReadDeadline(time.Now().Add(w.timeout))
	return &upload{ReadCloser: body, w: w, progress: progress}
}

func (u *upload) Read(p []byte) (int, error) {
	if u.ended {
		return 0, io.EOF
	}
	u.w.setReadDeadline(time.Now().Add(u.w.timeout))
	n, err := u.ReadCloser.Read(p)
	u.progress()
	// After the body, net/http reads only to see whether the client hangs up, and would mistake a timeout for that.
	if err == io.EOF {
		u.ended = true
		u.w.setReadDeadline(time.Time{})
	}
	return n, err
}

// download is an answer's body on its way from the origin.
type download struct {
	io.ReadCloser
	progress func()
}

func (d download) Read(p []byte) (int, error) {
	defer d.progress()
	return d.ReadCloser.Read(p)
}
