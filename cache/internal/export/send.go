package export

import (
	"context"
	"errors"
	"time"

	"foretile/internal/tilestream"
)

// tickInterval paces the flushes that move the client's progress bar, and the checks for a change of the layer.
const tickInterval = tilestream.KeepAlive / 4

var (
	errChanged = errors.New("the layer changed during the export, so the file would mix two maps; export it again")
	errPurged  = errors.New("the whole layer was purged during the export, so the file would mix two maps; export it again")
)

// sendTiles returns nil only if it has sent every tile.
func (x *Export) sendTiles(out *tilestream.Writer) error {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for {
		g, err := receive(x, x.queue, ticker, out)
		if err != nil {
			return err
		}
		if g == nil { // the queue is closed, because it is complete or because the export has stopped
			return errors.Join(context.Cause(x.ctx), x.checkUnchanged())
		}
		if err := x.sendGroup(g, ticker, out); err != nil {
			return err
		}
	}
}

func (x *Export) sendGroup(g *group, ticker *time.Ticker, out *tilestream.Writer) (err error) {
	defer func() {
		if err != nil {
			x.abort(err)
		}
		<-g.done
		x.room.give(g.bytes)
	}()
	if _, err := receive(x, g.done, ticker, out); err != nil {
		return err
	}
	for i := range g.tiles {
		if i > 0 && !keepsOrder(x.Source.BlockSize()) {
			g.tiles[i].Flags |= tilestream.Early
		}
		if err := out.Tile(&g.tiles[i]); err != nil {
			return err
		}
	}
	return context.Cause(x.ctx)
}

// receive waits for a channel, and meanwhile keeps the stream alive.
func receive[T any](x *Export, from <-chan T, ticker *time.Ticker, out *tilestream.Writer) (value T, err error) {
	for err == nil {
		select {
		case value = <-from:
			return value, nil
		case <-x.ctx.Done():
			err = context.Cause(x.ctx)
		case <-ticker.C:
			if err = x.checkUnchanged(); err == nil {
				err = out.Wait()
			}
		}
	}
	return value, err
}

// checkUnchanged fails if the tiles that have been sent may be of another map than the layer now shows.
func (x *Export) checkUnchanged() error {
	if x.ctx.Err() != nil {
		return nil // it has failed already, and the layers may be closing
	}
	if whole, _ := x.cache.Purges(x.Source); whole != x.wholePurges {
		return errPurged
	}
	if current, err := x.seeder.Select(x.ctx, x.variant, false); err != nil || current.Source.ID != x.Source.ID {
		return errChanged
	}
	return nil
}
