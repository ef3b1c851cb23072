package tilestream

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"foretile/internal/codec"
)

const maxZoom = 31

var (
	// ErrCut means that the stream stopped before its end mark.
	ErrCut = errors.New("the proxy's answer stopped before its end")
	// ErrDamaged means that the bytes are not those of a stream.
	ErrDamaged = errors.New("the proxy's answer is damaged")
)

// A Reader reads a stream.
type Reader struct {
	Plan Plan
	// End is set once Next has returned io.EOF.
	End End

	in      *bufio.Reader
	payload bytes.Buffer
	tile    Tile
	tiles   uint64
}

// NewReader reads as far as the plan.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, bufferSize)}
	kind, payload, err := r.readRecord()
	if err != nil {
		return nil, err
	}
	if kind != planRecord || json.Unmarshal(payload, &r.Plan) != nil {
		return nil, ErrDamaged
	}
	return r, nil
}

// Next returns a tile, which lasts until the next call, or nil if the writer is still waiting for one.
// It returns io.EOF only after every tile of the plan.
func (r *Reader) Next() (*Tile, error) {
	kind, payload, err := r.readRecord()
	if err != nil {
		return nil, err
	}
	switch kind {
	case tileRecord:
		return r.parseTile(payload)
	case endRecord:
		return nil, r.parseEnd(payload)
	case waitRecord:
		return nil, nil
	}
	return nil, ErrDamaged
}

func (r *Reader) readRecord() (kind byte, payload []byte, err error) {
	var head [headSize]byte
	if _, err := io.ReadFull(r.in, head[:]); err != nil {
		return 0, nil, cut(err)
	}
	length := int64(binary.BigEndian.Uint32(head[1:]))
	if length > maxPayload {
		return 0, nil, ErrDamaged
	}
	r.payload.Reset()
	if _, err := io.CopyN(&r.payload, r.in, length); err != nil { // it grows only as bytes arrive
		return 0, nil, cut(err)
	}
	return head[0], r.payload.Bytes(), nil
}

// cut keeps io.EOF out of the chain, where it would pass for the end mark.
func cut(cause error) error {
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		return ErrCut
	}
	return fmt.Errorf("%w: %w", ErrCut, cause)
}

func (r *Reader) parseTile(payload []byte) (*Tile, error) {
	fields := codec.NewReader(payload)
	t := &r.tile
	*t = Tile{Z: fields.Uint8(), X: fields.Uint32(), Y: fields.Uint32(), Flags: Flags(fields.Uint8()), ContentType: fields.Text()}
	t.Body = fields.Bytes(fields.Len())
	if fields.Failed() || t.Z > maxZoom || (t.X|t.Y)>>t.Z != 0 {
		return nil, ErrDamaged
	}
	r.tiles++
	return t, nil
}

func (r *Reader) parseEnd(payload []byte) error {
	switch err := json.Unmarshal(payload, &r.End); {
	case err != nil:
		return ErrDamaged
	case r.End.Error != "":
		return errors.New(r.End.Error)
	case r.End.Tiles != r.tiles:
		return fmt.Errorf("%w: it has %d of %d tiles", ErrDamaged, r.tiles, r.End.Tiles)
	}
	return io.EOF
}
