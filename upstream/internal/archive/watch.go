package archive

import (
	"context"
	"errors"
	"time"

	"foretile/internal/wait"
	"foretile/upstream/internal/fetch"
)

const (
	// minLookInterval bounds how often reads can have the file looked at. It is also the poll of a file that is being written.
	minLookInterval = 25 * time.Millisecond
	// minWebRetry is the same bound for a server that has just failed.
	minWebRetry = time.Second
)

// Start opens the file in the background, and then watches it. Calls after the first do nothing.
func (a *Archive) Start() { a.starting.Do(func() { a.watching.Go(a.watch) }) }

// LookNow has the file looked at without waiting for the next poll.
func (a *Archive) LookNow() {
	a.Start()
	wait.Wake(a.wake)
}

// AwaitFirstLook waits until a started archive has been opened or has failed to open, or until ctx ends.
func (a *Archive) AwaitFirstLook(ctx context.Context) {
	select {
	case <-a.firstLook:
	case <-a.running.Done():
	case <-ctx.Done():
	}
}

func (a *Archive) watch() {
	firstLook := a.firstLook
	for {
		select {
		case <-a.wake: // this look will do for it
		default:
		}
		err := a.look()
		if firstLook != nil && !errors.Is(err, errUnsettled) {
			close(firstLook)
			firstLook = nil
		}
		least, most := a.pauseAfter(err)
		select {
		case <-time.After(least):
		case <-a.running.Done():
			return
		}
		select {
		case <-time.After(most - least):
		case <-a.wake:
		case <-a.running.Done():
			return
		}
	}
}

// pauseAfter returns the time until the next look: least if a read is waiting for it, and otherwise most.
func (a *Archive) pauseAfter(err error) (least, most time.Duration) {
	least, most = minLookInterval, a.location.pollInterval()
	if err != nil && a.source != "" {
		least = minWebRetry
	}
	if failure, isFetch := errors.AsType[*fetch.Error](err); isFetch {
		least = max(least, time.Until(failure.RetryAt))
	}
	if errors.Is(err, errUnsettled) {
		most = least
	}
	return least, most
}

// look adopts the file's present version if that is new, and logs each change.
func (a *Archive) look() error {
	ctx, cancel := context.WithTimeout(a.running, a.options.Client.Timeout())
	defer cancel()
	log, last, lastTrouble := a.options.Log, a.Description(), a.Trouble()
	v, err := a.location.look(ctx, a.currentVersion() == nil)
	switch {
	case errors.Is(err, errUnsettled), a.running.Err() != nil && err != nil:
		return err
	case err != nil:
		a.trouble.Store(&err)
		if lastTrouble == nil || lastTrouble.Error() != err.Error() {
			log.Error("the archive cannot be read", "origin", a.host, "cause", err, "serving_earlier_version", last != nil)
		}
		return err
	}
	a.trouble.Store(nil)
	if v != nil {
		a.adopt(v)
	}
	switch {
	case v != nil && v.Version != a.logged:
		a.logged = v.Version
		log.Info("archive opened", "origin", a.host, "replaced", last != nil && last.Version != v.Version, "format", v.Format, "min_zoom", v.MinZoom, "max_zoom", v.MaxZoom)
		for _, warning := range v.Warnings {
			log.Warn("the archive has a flaw", "origin", a.host, "flaw", warning)
		}
	case lastTrouble != nil:
		log.Info("the archive can be read again", "origin", a.host)
	}
	return nil
}
