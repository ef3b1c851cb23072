package budget

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
)

// ErrTooLarge means that a body is over the limit given to ReadAll.
var ErrTooLarge = errors.New("the body is too large")

// ReadAll reads up to limit bytes, taking room from ctx's claim before it allocates. expected is the
// likely length, or -1. With ErrTooLarge or ErrNoRoom, it also returns what it has taken from r.
func ReadAll(ctx context.Context, r io.Reader, expected, limit int64) (body []byte, err error) {
	if expected > limit {
		return nil, ErrTooLarge
	}
	room := max(expected, 0)
	if !Reserve(ctx, room) {
		return nil, ErrNoRoom
	}
	defer func() {
		if err == nil {
			resize(ctx, room, int64(len(body)))
		}
	}()
	if body, err = readInto(slices.Grow(body, int(room)), r, room); err != nil || int64(len(body)) <= room {
		return body, err
	}
	for _, step := range readSteps(ctx, limit) {
		step = min(step, limit)
		if step <= room {
			continue
		}
		if !Reserve(ctx, step) {
			return body, ErrNoRoom
		}
		resize(ctx, room, 0)
		room = step
		rest, err := io.ReadAll(io.LimitReader(r, room+1-int64(len(body))))
		body = bytes.Join([][]byte{body, rest}, nil)
		if err != nil || int64(len(body)) <= room {
			return body, err
		}
	}
	return body, ErrTooLarge
}

// readSteps returns the sizes to reserve in turn for a body of unknown length: all that a body of each class could need.
// A claim with an advance cannot be refused, so it has no need to take so much ahead.
func readSteps(ctx context.Context, limit int64) []int64 {
	steps := []int64{Small, Large}
	if c := claimFor(ctx, limit); c != nil && c.hasAdvance() {
		for step := int64(2 * Large); step < limit; step *= 2 {
			steps = append(steps, step)
		}
	}
	return append(steps, limit)
}

// readInto reads length bytes into an empty buffer that has the capacity, and one more if r goes on.
func readInto(buffer []byte, r io.Reader, length int64) ([]byte, error) {
	var next [1]byte
	for {
		space := buffer[len(buffer):length]
		if len(space) == 0 {
			space = next[:]
		}
		n, err := r.Read(space)
		if int64(len(buffer)) == length && n == 1 {
			return append(buffer, next[0]), nil
		}
		buffer = buffer[:len(buffer)+n]
		if err == io.EOF {
			return buffer, nil
		}
		if err != nil {
			return buffer, err
		}
	}
}

// maxDeflateRatio is the most bytes that deflate can pack into one.
const maxDeflateRatio = 1032

// Gunzip is ReadAll for the content of a gzip stream.
func Gunzip(ctx context.Context, compressed []byte, limit int64) ([]byte, error) {
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil, err
	}
	limit = min(limit, maxDeflateRatio*int64(len(compressed)))
	// A stream ends with its content's length, unless it is cut short or has several members.
	stated := int64(binary.LittleEndian.Uint32(compressed[len(compressed)-4:]))
	if stated > limit {
		stated = -1
	}
	return ReadAll(ctx, reader, stated, limit)
}
