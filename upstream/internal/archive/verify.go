package archive

import (
	"context"
	"fmt"
	"time"

	"foretile/tile"
)

// An archive may have a billion tiles, so Verify reads only its first ones.
const (
	verifyTime       = 3 * time.Second
	maxVerifiedLocal = 100_000
	maxVerifiedOnWeb = 16
)

// Verified is what Verify has read.
type Verified struct {
	*Description
	// Tiles counts a run of equal tiles once. All says that the archive has no others.
	Tiles int
	All   bool
}

// Await starts the archive, and returns why the first try at opening it failed, if it did.
func (a *Archive) Await(ctx context.Context) error {
	a.Start()
	ctx, cancel := context.WithTimeout(ctx, a.options.Client.Timeout()+time.Second)
	defer cancel()
	a.AwaitFirstLook(ctx)
	if trouble := a.Trouble(); trouble != nil {
		return unreadable(trouble)
	}
	return nil
}

// Verify opens the archive, and reads its first tiles as a client's requests would.
func (a *Archive) Verify(ctx context.Context) (Verified, error) {
	if err := a.Await(ctx); err != nil {
		return Verified{}, err
	}
	v, err := a.acquire(ctx, time.Now())
	if err != nil {
		return Verified{}, err
	}
	defer v.release()
	most, deadline := maxVerifiedLocal, time.Now().Add(verifyTime)
	if a.source != "" {
		most = maxVerifiedOnWeb
	}
	ctx, cancel := context.WithTimeout(ctx, verifyTime+a.options.Client.Timeout())
	defer cancel()
	result := Verified{Description: v.Description, All: true}
	var tileErr error
	err = v.walk(ctx, most+1, func(at tile.Coord) bool {
		result.All = result.Tiles < most && time.Now().Before(deadline)
		if !result.All {
			return false
		}
		if _, err := v.readTile(ctx, at); err != nil {
			tileErr = fmt.Errorf("tile %s: %w", at, err)
		}
		result.Tiles++
		return tileErr == nil
	})
	if err != nil {
		return result, v.failure(ctx, err)
	}
	return result, tileErr
}
