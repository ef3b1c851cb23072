package pipeline

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"foretile/proxy/internal/protocol"
)

const (
	accessFlushInterval = 100 * time.Millisecond
	// maxPendingAccess bounds lines waiting for a slow disk or pipe. Past it they are dropped.
	maxPendingAccess = 8 << 20
	maxLoggedPath    = 256
)

// accessLog writes one JSON object a request. It holds no query, header or address, and of a key only the name.
type accessLog struct {
	on  atomic.Bool
	log *slog.Logger

	mu      sync.Mutex
	pending []byte
	dropped int

	writing sync.Mutex
	out     io.Writer
	file    *os.File // out, unless that is stdout
	spare   []byte
	failing bool
}

// open switches to "off", "stdout" or a file, which it opens afresh so that logs can be rotated.
func (a *accessLog) open(destination string) error {
	var out io.Writer
	var file *os.File
	switch destination {
	case "", "off":
	case "stdout":
		out = os.Stdout
	default:
		var err error
		if file, err = os.OpenFile(destination, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640); err != nil {
			return fmt.Errorf("log.access: %w", err)
		}
		out = file
	}
	a.flush()
	a.writing.Lock()
	defer a.writing.Unlock()
	if a.file != nil {
		a.file.Close()
	}
	a.out, a.file = out, file
	a.on.Store(out != nil)
	return nil
}

func (a *accessLog) close() { _ = a.open("off") } // which cannot fail

func (a *accessLog) write(x *exchange, status int, bytes int64, took time.Duration) {
	r := &x.route
	var id [8]byte
	binary.BigEndian.PutUint64(id[:], x.viewer)
	b := append(make([]byte, 0, 384), `{"time":"`...)
	b = x.arrived.UTC().AppendFormat(b, "2006-01-02T15:04:05.000Z")
	b = hex.AppendEncode(append(b, `","client":"`...), id[:])
	b = appendJSONString(append(b, `","method":`...), x.method[:min(len(x.method), 16)])
	if x.keyName != "" {
		b = appendJSONString(append(b, `,"key":`...), x.keyName)
	}
	b = strconv.AppendInt(append(b, `,"status":`...), int64(status), 10)
	b = strconv.AppendInt(append(b, `,"bytes":`...), bytes, 10)
	b = strconv.AppendFloat(append(b, `,"ms":`...), float64(took.Microseconds())/1000, 'f', -1, 64)
	b = appendJSONString(append(b, `,"cache":`...), cmp.Or(x.relayed, x.outcome().xCache()))
	if x.outcome() == bypassed {
		b = appendJSONString(append(b, `,"reason":`...), string(x.bypass))
	}
	if r.Kind == protocol.Map && x.outcome() != bypassed {
		b = appendJSONString(append(b, `,"layer":`...), r.LayerName)
		b = strconv.AppendInt(append(b, `,"tiles":`...), int64(r.Map.TileCount()), 10)
	}
	if r.Kind == protocol.Tile && x.outcome() != bypassed {
		b = appendJSONString(append(b, `,"layer":`...), r.LayerName)
		b = hex.AppendEncode(append(b, `,"variant":"`...), r.Source.ID[:4])
		b = strconv.AppendUint(append(b, `","z":`...), uint64(r.Coord.Z), 10)
		b = strconv.AppendUint(append(b, `,"x":`...), uint64(r.Coord.X), 10)
		b = strconv.AppendUint(append(b, `,"y":`...), uint64(r.Coord.Y), 10)
	} else {
		path, _, _ := strings.Cut(r.Path, ";") // Java servers put the session id after it
		path = x.mountPath() + path
		b = appendJSONString(append(b, `,"path":`...), path[:min(len(path), maxLoggedPath)])
	}
	b = append(b, "}\n"...)

	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case len(a.pending) > maxPendingAccess:
		a.dropped++
		return
	case len(a.pending) == 0:
		time.AfterFunc(accessFlushInterval, a.flush)
	}
	a.pending = append(a.pending, b...)
}

func (a *accessLog) flush() {
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mu.Lock()
	lines, dropped := a.pending, a.dropped
	a.pending, a.dropped = a.spare[:0], 0
	a.mu.Unlock()
	a.spare = lines
	if dropped > 0 {
		a.log.Warn("the access log cannot keep up", "dropped_lines", dropped)
	}
	if len(lines) == 0 || a.out == nil {
		return
	}
	_, err := a.out.Write(lines)
	if err != nil && !a.failing {
		a.log.Error("cannot write the access log", "cause", err)
	}
	a.failing = err != nil
}

func appendJSONString(b []byte, text string) []byte {
	b = append(b, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case r < ' ' || r == 0x7f:
			b = hex.AppendEncode(append(b, `\u00`...), []byte{byte(r)})
		default:
			b = utf8.AppendRune(b, r)
		}
	}
	return append(b, '"')
}
