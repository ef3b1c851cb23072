// Package documents is a small cache of the documents that the proxy writes or rewrites, such as capabilities for one host name.
// Each is built once and shared among its readers, since a large one takes far more CPU and memory than a tile.
package documents

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"
	"golang.org/x/sync/singleflight"

	"foretile/internal/bounded"
	"foretile/internal/budget"
	"foretile/internal/wait"
)

// Built documents are kept gzipped, which makes capabilities some fifty times smaller.
const maxKept, maxKeptBytes = 256, 8 << 20

// ErrBusy means that too many documents wait to be built.
var ErrBusy = errors.New("too many documents are being built")

// Store has the documents that were built lately.
type Store struct {
	kept     *bounded.Map[*Document]
	flights  singleflight.Group
	building *wait.Gate // one at a time, since each can take a core and several times its size
	sending  *budget.Table[string, *Document]
	inflater *budget.Inflater
}

// A Document is the bytes of one document, which never change.
type Document struct {
	// Digest is a hash of the text, and Size its length.
	Digest uint64
	Size   int64

	name string
	body []byte
	// isPlain says that body is not gzipped.
	isPlain bool
}

// NewStore returns an empty store, whose readers take their room from b. Close it when done.
func NewStore(b *budget.Budget) *Store {
	return &Store{
		kept: bounded.New[*Document](maxKept, maxKeptBytes), building: wait.NewGate(1),
		sending: budget.NewTable[string, *Document](b), inflater: budget.NewInflater(b),
	}
}

// Close ends the store's goroutines.
func (s *Store) Close() { s.kept.Close() }

// Get returns a document, which write makes if it is not kept. inputs are all that its text depends on.
func (s *Store) Get(write func(io.Writer) error, inputs ...any) (*Document, error) {
	sum := sha256.Sum256(fmt.Appendf(nil, "%#v", inputs)) // hashed, since a layer's key may be among them
	name := string(sum[:])
	document, err, _ := s.flights.Do(name, func() (any, error) {
		if kept, found := s.kept.Get(name); found {
			return kept, nil
		}
		if !s.building.Enter(context.Background()) {
			return nil, ErrBusy
		}
		defer s.building.Leave()
		built, err := build(name, write)
		if err == nil {
			s.kept.Put(name, built, max(int64(cap(built.body)), maxKeptBytes/maxKept), 0)
		}
		return built, err
	})
	if err != nil {
		return nil, err
	}
	return document.(*Document), nil
}

func build(name string, write func(io.Writer) error) (*Document, error) {
	var gzipped bytes.Buffer
	var size counter
	digest := xxhash.New()
	zipper, _ := gzip.NewWriterLevel(&gzipped, gzip.BestSpeed) // a valid level
	if err := errors.Join(write(io.MultiWriter(zipper, digest, &size)), zipper.Close()); err != nil {
		return nil, err
	}
	return &Document{Digest: digest.Sum64(), Size: int64(size), name: name, body: bytes.Clone(gzipped.Bytes())}, nil
}

// Ready wraps content that needs no building, so that Open can send it. Its Size is not set.
// Documents with the same id must have the same content, since their readers share one copy.
func Ready(body []byte, gzipped bool, digest uint64, id any) *Document {
	return &Document{Digest: digest, name: fmt.Sprint(id), body: body, isPlain: !gzipped}
}

// IsGzipped reports whether Open can return the document gzipped.
func (d *Document) IsGzipped() bool { return !d.isPlain }

// counter is a writer that only counts bytes.
type counter int64

func (c *counter) Write(p []byte) (int, error) {
	*c += counter(len(p))
	return len(p), nil
}

// Open returns the bytes to send to a client, which are to be released afterwards, or budget.ErrNoRoom.
func (s *Store) Open(ctx context.Context, d *Document, client uint64, gzipped bool) ([]byte, budget.Releaser, error) {
	if !gzipped && !d.isPlain {
		return s.inflater.Inflate(ctx, client, d.name, d.body)
	}
	var hold *budget.Hold[string, *Document] // releasing nil does nothing
	if len(d.body) <= budget.Small {
		return d.body, hold, nil
	}
	hold = s.sending.Find(d.name) // another reader may have paid for the room already
	if hold == nil {
		hold = s.sending.Await(ctx, d, client, int64(len(d.body)))
		if hold == nil {
			return nil, nil, budget.ErrNoRoom
		}
		hold.List(d.name)
	}
	return hold.Value.body, hold, nil
}
