// Package exportfile turns the proxy's stream of tiles into a PMTiles or MBTiles file.
package exportfile

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"foretile/internal/tilestream"
	"foretile/tile"
)

// errNoTiles means that there was nothing to put in the file.
var errNoTiles = errors.New("there is no tile to write")

// Counts says what became of the tiles so far.
type Counts struct {
	// Written counts the tiles in the file, and Different the bodies that they share.
	Written   uint64 `json:"written"`
	Different uint64 `json:"different"`
	// Empty and NotCached tiles are left out.
	Empty     uint64 `json:"empty"`
	NotCached uint64 `json:"not_cached"`
	Fetched   uint64 `json:"fetched"`
	Stale     uint64 `json:"stale"`
}

// Done is the number of tiles that have been dealt with.
func (c Counts) Done() uint64 { return c.Written + c.Empty + c.NotCached }

// whyNoTiles is for an export that has ended with none written.
func (c Counts) whyNoTiles() string {
	switch {
	case c.NotCached > 0:
		return "none is cached; turn off cached-only to fetch them"
	case c.Empty > 0:
		return "the origin has none in this area at these levels"
	}
	return "the area or the zoom lies outside the layer"
}

// An Archive is a file that is being written. Nothing has its name until Finish succeeds.
type Archive struct {
	Counts
	// FileBytes is the size of the file, once it is finished.
	FileBytes int64

	destination *destination
	container   container
	early       earlyTiles
	bodyBytes   int64

	bodies  bodyTable
	codec   tileCodec
	formats formatSet
	layers  layerSet
	extent  extent
}

// Create starts an archive, in the format that its suffix names. Close it, whether or not it is finished.
func Create(path string) (_ *Archive, err error) {
	kind, err := tilestream.ArchiveKind(path)
	if err != nil {
		return nil, err
	}
	a := &Archive{bodies: bodyTable{limit: maxRememberedBodies}}
	if a.destination, err = newDestination(path); err != nil {
		return nil, cannotWrite(path, err)
	}
	a.early.newSpool = a.destination.newScratch
	if a.container, err = containers[kind](a.destination); err != nil {
		a.destination.close()
		return nil, cannotWrite(path, err)
	}
	return a, nil
}

// Receive adds every tile of a stream. It calls progress after each, and at least once a second, and stops at its error.
func (a *Archive) Receive(stream *tilestream.Reader, progress func() error) error {
	for {
		t, err := stream.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if t != nil {
			err = a.add(t, tile.Format(stream.Plan.Format))
		}
		if err == nil {
			err = progress()
		}
		if err != nil {
			return err
		}
	}
}

// TileBytes is the room that the tiles so far take on the disk.
func (a *Archive) TileBytes() int64 { return a.bodyBytes + a.early.waitingBytes }

// add takes the stream's next tile. expected is the format that its layer promises.
func (a *Archive) add(t *tilestream.Tile, expected tile.Format) error {
	if !a.container.needsOrder() {
		return a.write(t, expected)
	}
	if t.Has(tilestream.Early) {
		return writeError(a.early.hold(t))
	}
	if err := a.writeEarly(idOf(t), expected); err != nil {
		return err
	}
	return a.write(t, expected)
}

// writeEarly writes the tiles that came early, and whose IDs are below a given one.
func (a *Archive) writeEarly(before uint64, expected tile.Format) error {
	for {
		t, err := a.early.take(before)
		if t == nil {
			return writeError(err)
		}
		if err := a.write(t, expected); err != nil {
			return err
		}
	}
}

func (a *Archive) write(t *tilestream.Tile, expected tile.Format) error {
	at := tile.Coord{Z: t.Z, X: t.X, Y: t.Y}
	content, err := a.codec.content(t)
	if err != nil {
		return fmt.Errorf("the tile %s cannot be inflated: %w", at, err)
	}
	if a.count(t, content); len(content) == 0 {
		return nil
	}
	sum := sha256.Sum256(content)
	hash := bodyHash(sum[:len(bodyHash{})])
	stored, known := a.bodies.find(hash)
	// A known vector tile is read again at another level, which extends the zooms of its layers.
	if !known || a.formats.isVector() && stored.zoom != at.Z {
		if err := a.inspect(at, content, t.ContentType, expected); err != nil {
			return err
		}
	}
	if !known {
		body := content
		if a.formats.isVector() {
			body = a.codec.gzipped(t)
		}
		if stored.place, err = a.container.addBody(body); err != nil {
			return writeError(err)
		}
		stored.length = uint32(len(body))
		a.Different++
		a.bodyBytes += int64(len(body))
	}
	stored.zoom, stored.repeated = at.Z, known
	a.bodies.remember(hash, stored)
	a.extent.add(at)
	return writeError(a.container.addTile(at, stored))
}

func (a *Archive) count(t *tilestream.Tile, content []byte) {
	switch {
	case t.Has(tilestream.NotCached):
		a.NotCached++
	case len(content) == 0:
		a.Empty++
	default:
		a.Written++
	}
	if t.Has(tilestream.Fetched) {
		a.Fetched++
	}
	if t.Has(tilestream.Stale) && len(content) > 0 {
		a.Stale++
	}
}

// inspect notes a tile's format and, if it is a vector tile, its layers.
func (a *Archive) inspect(at tile.Coord, content []byte, contentType string, expected tile.Format) error {
	format := formatOf(content, tile.Format(contentType), expected)
	if err := a.formats.add(format); err != nil {
		return fmt.Errorf("the tile %s %w", at, err)
	}
	if format == tile.Vector {
		a.layers.add(content, at.Z)
	}
	return nil
}

// Finish completes the file, syncs it, and only then gives it its name. abandoned is asked just before that, and its error is returned.
func (a *Archive) Finish(plan *tilestream.Plan, abandoned func() error) error {
	if err := a.writeEarly(afterEveryID, tile.Format(plan.Format)); err != nil {
		return err
	}
	if a.Written == 0 {
		return fmt.Errorf("%w: %s", errNoTiles, a.whyNoTiles())
	}
	err := a.container.finish(a.describe(plan))
	if err == nil {
		a.FileBytes, err = a.destination.sync()
	}
	if err := cmp.Or(writeError(err), abandoned()); err != nil {
		return err
	}
	return writeError(a.destination.commit())
}

// Warnings says in what ways a finished file may surprise its reader.
func (a *Archive) Warnings() (warnings []string) {
	if a.formats.isMixed() && a.container.needsOrder() {
		warnings = append(warnings, "The tiles are images of several formats, so the PMTiles header gives their type as unknown.")
	}
	if a.layers.overflowed {
		warnings = append(warnings, fmt.Sprintf("vector_layers lists only the first %d layers and fields.", maxVectorNames))
	}
	if a.bodies.hasForgotten {
		warnings = append(warnings, fmt.Sprintf("There are over %d different tiles, so a rare one may be stored twice.", maxRememberedBodies))
	}
	return warnings
}

// Close removes the temporary files.
func (a *Archive) Close() {
	a.container.close()
	a.destination.close()
}

func writeError(err error) error {
	if err == nil {
		return nil
	}
	return cannotWrite("the file", err)
}
