package pmtiles

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"foretile/internal/budget"
)

const (
	// maxPartBytes bounds the metadata and each directory, both as stored and decompressed.
	maxPartBytes = 16 << 20
	// maxDepth counts the root. Known writers use two directories, and the reference reader allows four.
	maxDepth = 4
	// blankEnd is how many zeros at the end show that a file was given its size before its content.
	blankEnd = 512
)

// A File is one version of an archive. It must never give the bytes of another.
type File interface {
	Size() int64
	// ReadRange returns exactly the bytes asked for, which lie within Size. The caller may keep them.
	ReadRange(ctx context.Context, offset, length int64) ([]byte, error)
}

// A Reader finds tiles in a File. Any goroutine may use it. Its errors describe the
// archive, as in "it is cut short", unless they are the File's or package budget's.
type Reader struct {
	Header Header

	file  File
	root  []Entry
	cache *DirectoryCache
	id    uint64 // tells its leaves from other readers'
}

// Open reads the header and the root directory, and checks that the file is all there.
func Open(ctx context.Context, file File, cache *DirectoryCache) (*Reader, error) {
	start, err := file.ReadRange(ctx, 0, min(file.Size(), HeaderSize))
	if err != nil {
		return nil, err
	}
	r := &Reader{file: file, cache: cache, id: cache.readers.Add(1)}
	if r.Header, err = ParseHeader(start); err != nil {
		return nil, err
	}
	if err := r.checkComplete(ctx); err != nil {
		return nil, err
	}
	if r.root, err = r.readDirectory(ctx, r.Header.Root, "root directory"); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Reader) checkComplete(ctx context.Context) error {
	h := r.Header
	var end uint64
	for _, s := range h.sections() {
		if s.Length > 0 {
			end = max(end, s.End())
		}
	}
	if size := uint64(r.file.Size()); size < end {
		return fmt.Errorf("it is cut short: it has %d of the %d bytes that its header gives", size, end)
	}
	if end < blankEnd {
		return nil
	}
	last, err := r.file.ReadRange(ctx, int64(end-blankEnd), blankEnd)
	mayEndInZeros := h.TileType == UnknownType && h.TileCompression <= NoCompression
	if err == nil && !mayEndInZeros && len(bytes.TrimRight(last, "\x00")) == 0 {
		return errors.New("it is incomplete: it ends in zeros, like a copy that has not finished")
	}
	return err
}

// Metadata returns the archive's JSON, which may be empty.
func (r *Reader) Metadata(ctx context.Context) ([]byte, error) {
	if r.Header.Metadata.Length == 0 {
		return nil, nil
	}
	return r.readPart(ctx, r.Header.Metadata, "metadata")
}

// Tile returns a tile as it is stored, or reports false if the archive lacks it.
// For one of more than maxSize bytes its error is budget.ErrTooLarge.
func (r *Reader) Tile(ctx context.Context, z uint8, x, y uint32, maxSize int64) (body []byte, found bool, err error) {
	if z > MaxZoom || x>>z != 0 || y>>z != 0 {
		return nil, false, nil
	}
	id, entries := TileID(z, x, y), r.root
	for depth := 1; ; depth++ {
		e, found := find(entries, id)
		switch {
		case !found:
			return nil, false, nil
		case e.IsLeaf():
			if entries, err = r.leaf(ctx, e, depth); err != nil {
				return nil, false, err
			}
		case int64(e.Length) > maxSize:
			return nil, false, budget.ErrTooLarge
		default:
			body, err = r.file.ReadRange(ctx, int64(r.Header.Tiles.Offset+e.Offset), int64(e.Length))
			return body, err == nil, err
		}
	}
}

// Walk calls visit with the first tile of each run, in order of ID, until that returns false.
func (r *Reader) Walk(ctx context.Context, visit func(z uint8, x, y uint32) bool) error {
	var nextID uint64
	var walk func(entries []Entry, depth int) (more bool, err error)
	walk = func(entries []Entry, depth int) (bool, error) {
		for _, e := range entries {
			switch {
			case ctx.Err() != nil:
				return false, ctx.Err()
			case e.TileID < nextID:
				return false, damaged("two of its directories list the tile ID %d", e.TileID)
			case e.IsLeaf():
				leaf, err := r.leaf(ctx, e, depth)
				if err != nil {
					return false, err
				}
				if more, err := walk(leaf, depth+1); !more {
					return false, err
				}
			case !visit(TileOf(e.TileID)):
				return false, nil
			default:
				nextID = e.TileID + uint64(e.RunLength)
			}
		}
		return true, nil
	}
	_, err := walk(r.root, 1)
	return err
}

// leaf returns the directory that an entry points to. depth is that of the entry's own.
func (r *Reader) leaf(ctx context.Context, e Entry, depth int) ([]Entry, error) {
	if depth >= maxDepth {
		return nil, damaged("its directories are nested more than %d deep", maxDepth)
	}
	section := Section{r.Header.Leaves.Offset + e.Offset, uint64(e.Length)}
	entries, err := r.cache.get(r.id, e, func() ([]Entry, error) {
		return r.readDirectory(ctx, section, fmt.Sprintf("leaf directory at byte %d", section.Offset))
	})
	if err == nil && (len(entries) == 0 || entries[0].TileID < e.TileID) {
		return nil, damaged("its leaf directory at byte %d does not list the tiles that it should", section.Offset)
	}
	return entries, err
}

func (r *Reader) readDirectory(ctx context.Context, at Section, name string) ([]Entry, error) {
	data, err := r.readPart(ctx, at, name)
	if err != nil {
		return nil, err
	}
	if !budget.Reserve(ctx, min(int64(len(data))/leastEntryBytes, MaxEntries)*entryBytes) {
		return nil, budget.ErrNoRoom
	}
	entries, err := ParseDirectory(data)
	if err != nil {
		return nil, damaged("its %s cannot be read: %v", name, err)
	}
	for _, e := range entries {
		within := r.Header.Tiles
		if e.IsLeaf() {
			within = r.Header.Leaves
		}
		if e.end() > within.Length || e.TileID >= firstID(MaxZoom+1) {
			return nil, damaged("its %s points outside the archive", name)
		}
	}
	return entries, nil
}

// readPart reads and decompresses a directory or the metadata.
func (r *Reader) readPart(ctx context.Context, at Section, name string) ([]byte, error) {
	tooLarge := func() error { return fmt.Errorf("its %s is over the limit of %d MiB", name, maxPartBytes>>20) }
	if at.Length > maxPartBytes {
		return nil, tooLarge()
	}
	stored, err := r.file.ReadRange(ctx, int64(at.Offset), int64(at.Length))
	if err != nil {
		return nil, err
	}
	content, err := r.Header.InternalCompression.Decompress(ctx, stored, maxPartBytes)
	switch {
	case errors.Is(err, budget.ErrTooLarge):
		return nil, tooLarge()
	case err != nil && !errors.Is(err, budget.ErrNoRoom):
		return nil, damaged("its %s is not sound %s data", name, r.Header.InternalCompression)
	}
	return content, err
}
