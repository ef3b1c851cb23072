package tilestream

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"io"

	"foretile/internal/codec"
)

const bufferSize = 64 << 10

// A Writer writes a stream: a Plan, any number of Tiles and Waits, and an End.
type Writer struct {
	out   *bufio.Writer
	head  []byte
	tiles uint64
}

// NewWriter returns a writer that buffers tiles, and no other record.
func NewWriter(w io.Writer) *Writer { return &Writer{out: bufio.NewWriterSize(w, bufferSize)} }

// Plan starts the stream.
func (w *Writer) Plan(plan Plan) error { return w.writeJSON(planRecord, plan) }

// Tile adds a tile.
func (w *Writer) Tile(t *Tile) error {
	w.tiles++
	head := append(w.head[:0], tileRecord, 0, 0, 0, 0, t.Z)
	head = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(head, t.X), t.Y)
	w.head = codec.AppendText(append(head, byte(t.Flags)), t.ContentType)
	return w.write(w.head, t.Body)
}

// Wait sends what is buffered, and tells the reader that the writer is alive.
func (w *Writer) Wait() error { return w.writeNow(waitRecord, nil) }

// End ends the stream, with the failure that stopped it if there was one.
func (w *Writer) End(failure error, warnings []string) error {
	end := End{Tiles: w.tiles, Warnings: warnings}
	if failure != nil {
		end.Error = failure.Error()
	}
	return w.writeJSON(endRecord, end)
}

func (w *Writer) writeJSON(kind byte, value any) error {
	payload, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return w.writeNow(kind, payload)
}

func (w *Writer) writeNow(kind byte, payload []byte) error {
	if err := w.write([]byte{kind, 0, 0, 0, 0}, payload); err != nil {
		return err
	}
	return w.out.Flush()
}

// write fills in the length of a record that is given in two parts.
func (w *Writer) write(start, rest []byte) error {
	binary.BigEndian.PutUint32(start[1:], uint32(len(start)-headSize+len(rest)))
	_, _ = w.out.Write(start) // the next write repeats any error
	_, err := w.out.Write(rest)
	return err
}
