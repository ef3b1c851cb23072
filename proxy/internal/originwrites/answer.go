package originwrites

import (
	"bytes"
	"io"
	"net/http"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
)

const (
	// maxHeldBack is how much of an answer is read before the client gets any of it, both as sent and decoded.
	maxHeldBack = 256 << 10
	// maxWindow is the largest that HTTP allows for Zstandard.
	maxWindow = 8 << 20
)

// outcome is what became of a write.
type outcome uint8

const (
	refused outcome = iota
	accepted
	// doubtful means that the whole request was sent, but the answer is missing, cut short, unreadable or a gateway's error.
	// The purges are then soft, since any client can cause this while the origin is failing, when old tiles are needed most.
	doubtful
)

// outcomeOf reads the start of an answer to learn what became of the write. The client still gets the whole body.
func outcomeOf(w write, response *http.Response) outcome {
	switch status := response.StatusCode; {
	case status == http.StatusBadGateway, status == http.StatusGatewayTimeout:
		return doubtful
	case status < 200 || status > 299:
		return refused
	}
	held := &heldBody{ReadCloser: response.Body}
	response.Body = held
	plain, err := decode(readerFunc(held.readAhead), response.Header.Get("Content-Encoding"))
	if err != nil && len(held.start) > 0 {
		return doubtful
	}
	if err != nil { // an empty body has no header of its encoding
		plain = http.NoBody
	}
	defer plain.Close()
	switch {
	case w.accepted(io.LimitReader(plain, maxHeldBack)):
		return accepted
	case held.err != nil && held.err != io.EOF: //nolint:errorlint // readers return EOF itself
		return doubtful
	}
	return refused
}

func decode(body io.Reader, encoding string) (io.ReadCloser, error) {
	switch strings.ToLower(encoding) {
	case "", "identity":
		return io.NopCloser(body), nil
	case "deflate":
		return zlib.NewReader(body)
	case "br":
		return io.NopCloser(brotli.NewReader(body)), nil
	case "zstd":
		decoder, err := zstd.NewReader(body, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}
	return gzip.NewReader(body) // which refuses any other encoding
}

type readerFunc func([]byte) (int, error)

func (read readerFunc) Read(p []byte) (int, error) { return read(p) }

// heldBody lets us read the start of an answer before the client does. Read then gives that start again,
// with any error that ended it, and then the rest.
type heldBody struct {
	io.ReadCloser
	start []byte
	err   error
}

func (b *heldBody) readAhead(p []byte) (n int, _ error) {
	room := maxHeldBack - len(b.start)
	if room == 0 {
		return 0, io.EOF
	}
	if b.err == nil {
		n, b.err = b.ReadCloser.Read(p[:min(len(p), room)])
		b.start = append(b.start, p[:n]...)
	}
	return n, b.err
}

func (b *heldBody) Read(p []byte) (int, error) {
	switch {
	case len(b.start) > 0:
		n := copy(p, b.start)
		b.start = b.start[n:]
		return n, nil
	case b.err != nil:
		return 0, b.err
	}
	return b.ReadCloser.Read(p)
}

// restAccepted reads the answer of a REST API, which is empty or short. A web page in its place is a login
// form or a firewall's refusal, unless it is GeoWebCache's answer to one of its own forms.
func restAccepted(answer io.Reader, toForm bool) bool {
	const enough = 4 << 10
	start, _ := io.ReadAll(io.LimitReader(answer, enough)) // the status stands if the rest is lost
	start = bytes.ToLower(start)
	has := func(text string) bool { return bytes.Contains(start, []byte(text)) }
	if has("<html") || has("<!doctype html") {
		return toForm && has("gwc seed form")
	}
	return !has("exceptionreport")
}
