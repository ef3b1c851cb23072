package follow

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"foretile/cache"
	"foretile/config"
	"foretile/proxy/internal/stream"
	"foretile/proxy/internal/watch"
)

// maxBatch is the most edits that cache.PurgeEdits keeps apart.
const maxBatch = 512

var errLoop = errors.New("the parent's changes come from this proxy, so following them would never end: " +
	"a proxy must not follow one that follows it, or one on the same Redis")

// layer follows one of the parent's layers.
type layer struct {
	*Feed
	watcher   *watch.Watcher
	positions *positions
	health    *health
	link      *stream.Link
	// ours and theirs are the layer's names here and at the parent.
	ours, theirs string
}

// keepFollowing opens the stream again whenever it fails, until ctx ends.
func (l *layer) keepFollowing(ctx context.Context) {
	defer l.link.Close()
	reconnect := watch.Retry{Longest: 4 * time.Second, Jitter: true}
	reconnect.Forever(ctx, l.follow, func(err error) { l.health.set(l.ours, err) })
}

// follow reads one stream until it fails.
func (l *layer) follow(ctx context.Context) error {
	if l.catalog.AwaitLayer(ctx, l.ours) == nil && l.catalog.CompleteFor(l.ours) {
		return errors.New("this proxy has no layer of that name: under layers, write {ours: theirs} if the names differ")
	}
	reading, hangUp := context.WithCancel(ctx)
	defer hangUp()
	silence := time.AfterFunc(l.silence, hangUp)
	defer silence.Stop()
	err := l.read(ctx, reading, silence)
	if reading.Err() != nil {
		return fmt.Errorf("the parent has sent nothing for %v: the connection is dead, or something on the way buffers it", l.silence)
	}
	return err
}

// read applies a stream's events. Purges are made under ctx, and the stream is read under reading, which silence cancels.
func (l *layer) read(ctx, reading context.Context, silence *time.Timer) error {
	body, err := l.open(reading)
	if err != nil {
		return err
	}
	defer body.Close()
	messages := newReader(body)
	caughtUp := false
	for {
		silence.Reset(l.silence)
		m, err := messages.next()
		silence.Stop() // a purge may wait for Redis
		switch {
		case errors.Is(err, errTooLong): // the position is forgotten, or the same event would come again
			l.watcher.Skip(err, "layer", l.ours)
			l.positions.set(l.ours, noPosition)
			return err
		case errors.Is(err, io.EOF):
			return errors.New("the parent has closed the stream")
		case err != nil:
			return describe(err)
		case m.isComment:
			l.link.Hear(string(m.text))
		}
		if l.link.BreakLoop() {
			return errLoop
		}
		if m.isComment {
			continue
		}
		e, err := parseEvent(m.text)
		if err != nil {
			l.watcher.Skip(err, "layer", l.ours)
			continue
		}
		if err := l.apply(ctx, e); err != nil {
			return err
		}
		if !caughtUp {
			caughtUp = true
			l.health.set(l.ours, nil)
		}
	}
}

// apply purges what an event tells of, and moves the position past it. A hard purge only has
// the parent confirm each tile, which costs a 304 for those that came out the same.
func (l *layer) apply(ctx context.Context, e event) error {
	for _, cause := range e.unusable {
		l.watcher.Skip(cause, "layer", l.ours)
	}
	if _, known := l.positions.get(l.ours); !known {
		l.watcher.NoteGap(fmt.Sprintf("there is no saved position for layer %q", l.ours))
		if err := l.watcher.RefreshLayer(ctx, l.ours); err != nil {
			return err
		}
	}
	var settings *config.LayerSettings
	if own := l.catalog.Layer(l.ours); own != nil {
		settings = own.Settings
	}
	for what, edits := range e.edits {
		zoom, shown := ourLevels(what.zoom, settings)
		if !shown {
			continue
		}
		for some := range slices.Chunk(edits, maxBatch) {
			batch := cache.Edits{Layer: l.ours, Edits: some, Padding: what.padding, Zoom: zoom, Soft: what.soft, Verify: true}
			if err := l.watcher.PurgeEdits(ctx, batch); err != nil {
				return err
			}
		}
	}
	l.positions.set(l.ours, e.next)
	return nil
}
