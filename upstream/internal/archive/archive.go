// Package archive gives the tiles of a PMTiles or MBTiles file, and follows the file as it is replaced.
//
// Each state of the file is a version. A tile is read wholly from one version, and comes with that
// version's Description. The caller puts the description's Version into its keys, so nothing has to be purged.
package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"foretile/config"
	"foretile/internal/pmtiles"
	"foretile/internal/state"
	"foretile/tile"
	"foretile/upstream/internal/fetch"
)

// reopenWait is how long reads wait for the next version, from when the last became unreadable. After that they fail at once.
const reopenWait = 3 * time.Second

var (
	// ErrClosed is from an Archive that has been closed.
	ErrClosed = &fetch.Error{Reason: fetch.RetryAfter, Message: "the layer's archive has been closed"}

	errChanged   = errors.New("it changed while it was being read")
	errUnsettled = errors.New("it is being written")
	errNotOpened = errors.New("it is still being opened")
)

// Options say which archive to read, and with what.
type Options struct {
	Layer       string // the full name
	Settings    *config.LayerSettings
	Client      *fetch.Client
	Directories *pmtiles.DirectoryCache
	State       *state.Store // may be nil
	Log         *slog.Logger
	// Replaces is the archive that the layer had before a reload, or nil.
	Replaces *Archive
	// Changed is called when Description has a new result. No tile of that version is given until it returns.
	Changed func()
}

// A location is where an archive's file is. Only the watching goroutine uses it.
type location interface {
	// look opens the file's present version. Unless reopen is set, it returns nil if that is the one that it last opened.
	look(ctx context.Context, reopen bool) (*version, error)
	pollInterval() time.Duration
}

// An Archive is one layer's file. Any goroutine may use it.
type Archive struct {
	options  Options
	location location
	host     string
	// source stands for the URL of an archive on the web, less its secrets. It is "" for a local file.
	source string

	description atomic.Pointer[Description]
	trouble     atomic.Pointer[error]

	running   context.Context
	stop      context.CancelFunc
	starting  sync.Once
	watching  sync.WaitGroup
	wake      chan struct{}
	firstLook chan struct{} // closed once the file has been opened, or has failed to open
	logged    string        // the last version that the watching goroutine has logged

	mu sync.Mutex
	// current is nil, from the time unreadableSince, while no version can be read.
	current         *version
	unreadableSince time.Time
	opened          chan struct{} // closed and replaced when current is set
}

// New returns an archive that reads nothing until Start. Close it when done.
func New(o Options) *Archive {
	a := &Archive{options: o, wake: make(chan struct{}, 1), firstLook: make(chan struct{}), opened: make(chan struct{}), unreadableSince: time.Now()}
	a.options.Replaces = nil // or each reload's archive would keep all the earlier ones
	a.options.Log = o.Log.With("layer", o.Layer)
	a.running, a.stop = context.WithCancel(context.Background())
	if !o.Settings.IsOnTheWeb() {
		a.location = &localFile{opener: openerFor(o), path: o.Settings.URL, isMBTiles: o.Settings.IsMBTiles()}
		a.host = strings.ToValidUTF8(o.Settings.URL, "?") // it becomes a metric's label
		return a
	}
	remote := newWebFile(o)
	a.location, a.host, a.source = remote, remote.host, remote.source
	if o.Replaces != nil && o.Replaces.source == a.source {
		a.description.Store(o.Replaces.Description())
	} else {
		a.description.Store(a.restore())
	}
	return a
}

// Host names the archive in stats: it is the server, or the path of a local file.
func (a *Archive) Host() string { return a.host }

// Settings returns those that the archive was made with.
func (a *Archive) Settings() *config.LayerSettings { return a.options.Settings }

// Description returns that of the latest version to have been opened, or nil. For an
// archive on the web that may have been in an earlier run, whose tiles may still be cached.
func (a *Archive) Description() *Description { return a.description.Load() }

// Trouble says why the file, as it now is, could not be opened, or returns nil. An earlier version may still be served.
func (a *Archive) Trouble() error {
	if trouble := a.trouble.Load(); trouble != nil {
		return *trouble
	}
	return nil
}

// Unavailable is the failure for a request that needs a version when there is none.
func (a *Archive) Unavailable() *fetch.Error {
	usual := errUnsettled
	if a.Description() == nil || a.source != "" {
		usual = errNotOpened
	}
	failure := unreadable(cmp.Or(a.Trouble(), usual))
	// This reason gives clients a 503. The time is past, so that other layers at the host are not held back.
	return &fetch.Error{Reason: fetch.RetryAfter, RetryAt: time.Now(), Message: failure.Message, OriginText: failure.OriginText}
}

// unreadable says what is wrong with an archive, in words that name no file.
func unreadable(cause error) *fetch.Error {
	failure := fetch.Error{Reason: fetch.OriginError}
	if known, isFetch := errors.AsType[*fetch.Error](cause); isFetch {
		failure = *known
	}
	failure.Message = fmt.Sprint("the archive cannot be read: ", cause)
	return &failure
}

// Read returns a tile, which is nil if the archive lacks it, and the version that it is from.
// If the file is being replaced, it waits a little for the new one. Its error is a *fetch.Error.
func (a *Archive) Read(ctx context.Context, at tile.Coord) (*tile.Tile, *Description, error) {
	for began := time.Now(); ; {
		v, err := a.acquire(ctx, began)
		if err != nil {
			return nil, nil, err
		}
		t, err := v.readTile(ctx, at)
		if errors.Is(err, errChanged) {
			a.withdraw(v)
		}
		v.release()
		if !errors.Is(err, errChanged) {
			return t, v.Description, err
		}
	}
}

// acquire returns the current version, which the caller must release. began is when the caller first wanted one.
func (a *Archive) acquire(ctx context.Context, began time.Time) (*version, error) {
	for a.running.Err() == nil {
		a.mu.Lock()
		v, opened, since := a.current, a.opened, a.unreadableSince
		if v != nil {
			v.users.Add(1)
		}
		a.mu.Unlock()
		if v != nil {
			return v, nil
		}
		a.LookNow()
		select {
		case <-opened:
		case <-a.running.Done():
		case <-ctx.Done():
			return nil, a.Unavailable()
		case <-time.After(min(time.Until(since.Add(reopenWait)), time.Until(began.Add(reopenWait)))):
			return nil, a.Unavailable()
		}
	}
	return nil, ErrClosed
}

// withdraw stops further reads of a version.
func (a *Archive) withdraw(v *version) {
	a.mu.Lock()
	isCurrent := v != nil && a.current == v
	if isCurrent {
		a.current, a.unreadableSince = nil, time.Now()
	}
	a.mu.Unlock()
	if isCurrent {
		v.release()
	}
}

// adopt makes a version the current one.
func (a *Archive) adopt(v *version) {
	last := a.Description()
	isNew := last == nil || last.Version != v.Version
	if isNew {
		a.save(v.Description)
	}
	v.users.Add(1)
	a.mu.Lock()
	old := a.current
	a.current = v
	a.description.Store(v.Description)
	if isNew { // under the lock, so that no request is routed to the old version after a tile of the new has been read
		a.options.Changed()
	}
	close(a.opened)
	a.opened = make(chan struct{})
	a.mu.Unlock()
	if old != nil {
		old.release()
	}
}

func (a *Archive) currentVersion() *version {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.current
}

// Close ends the watching. The file is closed once the reads in progress have ended.
func (a *Archive) Close() {
	a.stop()
	a.starting.Do(func() {}) // waits for a Start in progress, and prevents any later one
	a.watching.Wait()
	a.withdraw(a.currentVersion())
}
