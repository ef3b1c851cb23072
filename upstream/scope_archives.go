package upstream

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"foretile/config"
	"foretile/internal/pmtiles"
	"foretile/internal/stats"
	"foretile/upstream/internal/archive"
)

const (
	// maxDirectoryBytes bounds the leaf directories of all PMTiles archives together.
	maxDirectoryBytes = 32 << 20
	// archiveWait is how long a start or a reload waits for new archives. A slower one is opened in the background.
	archiveWait = 3 * time.Second
)

// directoryCache returns the one that the catalog's archives share. It needs Catalog.lifecycleMu, or a catalog that is still being opened.
func (c *Catalog) directoryCache() *pmtiles.DirectoryCache {
	if c.directories == nil {
		c.directories = pmtiles.NewDirectoryCache(maxDirectoryBytes)
	}
	return c.directories
}

// archivesFor returns a config's archives by their layers' names. It keeps those of the present listing
// that are read in the same way, and opens the others, but asks no server until the catalog has started.
func (s *Scope) archivesFor(cfg *config.Config) map[string]*archive.Archive {
	c, old := s.catalog, s.current.Load().archives
	next := make(map[string]*archive.Archive, len(cfg.Archives))
	var opening []*archive.Archive
	for name, settings := range cfg.Archives {
		a := old[name]
		if a == nil || !readsSameFile(a.Settings(), settings) {
			a = archive.New(archive.Options{
				Layer: s.fullName(name), Settings: settings, Client: s.client, Directories: c.directoryCache(),
				State: c.options.State, Log: c.options.Log, Replaces: a, Changed: func() { s.updateArchiveLayer(name) },
			})
		}
		next[name] = a
		if c.started || !settings.IsOnTheWeb() {
			opening = append(opening, a)
		}
	}
	openArchives(opening)
	return next
}

func readsSameFile(a, b *config.LayerSettings) bool {
	return a.URL == b.URL && a.Format == b.Format && maps.Equal(a.Headers, b.Headers) && slices.Equal(a.SecretParams, b.SecretParams)
}

// openArchives has each archive check its file now, and waits a little for those that have never been opened.
func openArchives(archives []*archive.Archive) {
	ctx, cancel := context.WithTimeout(context.Background(), archiveWait)
	defer cancel()
	for _, a := range archives {
		a.LookNow()
	}
	for _, a := range archives {
		a.AwaitFirstLook(ctx)
	}
}

// startArchives opens those on the web.
func (c *Catalog) startArchives() {
	var all []*archive.Archive
	for _, scope := range c.Scopes() {
		all = slices.AppendSeq(all, maps.Values(scope.current.Load().archives))
	}
	openArchives(all)
}

func closeArchives(archives, kept map[string]*archive.Archive) {
	var closing sync.WaitGroup
	for name, a := range archives {
		if kept[name] != a {
			closing.Go(a.Close)
		}
	}
	closing.Wait()
}

// listArchives gives a listing the layers of its archives.
func (s *Scope) listArchives(l *listing) {
	l.archiveLayers = make(map[string]*Layer, len(l.archives))
	for name := range l.archives {
		l.archiveLayers[name] = s.archiveLayer(name, l)
	}
}

// updateArchiveLayer gives a layer its archive's new version, and so new keys.
func (s *Scope) updateArchiveLayer(name string) {
	s.update(func(l *listing) {
		if l.archives[name] != nil {
			l.archiveLayers = maps.Clone(l.archiveLayers)
			l.archiveLayers[name] = s.archiveLayer(name, l)
		}
	})
}

// reportArchives marks as unhealthy each of the scope's origins that has an archive which cannot be opened.
func (s *Scope) reportArchives(origins []stats.Origin) {
	archives := s.current.Load().archives
	for _, name := range slices.Sorted(maps.Keys(archives)) {
		trouble := archives[name].Trouble()
		if trouble == nil {
			continue
		}
		if i := slices.IndexFunc(origins, func(o stats.Origin) bool { return o.Host == archives[name].Host() }); i >= 0 {
			origins[i].Healthy, origins[i].Cause = false, "the archive of "+s.fullName(name)+" cannot be read: "+trouble.Error()
		}
	}
}

// AwaitArchive waits for the first try at opening a layer's archive, and returns why that failed, if it did.
func (s *Scope) AwaitArchive(ctx context.Context, layer string) error {
	a, err := s.archiveOf(layer)
	if err != nil {
		return err
	}
	return a.Await(ctx)
}

// VerifyArchive opens a layer's archive and reads its first tiles, as foretile check does.
func (s *Scope) VerifyArchive(ctx context.Context, layer string) (archive.Verified, error) {
	a, err := s.archiveOf(layer)
	if err != nil {
		return archive.Verified{}, err
	}
	return a.Verify(ctx)
}

func (s *Scope) archiveOf(layer string) (*archive.Archive, error) {
	if a := s.current.Load().archives[layer]; a != nil {
		return a, nil
	}
	return nil, fmt.Errorf("layer %q has no archive", s.fullName(layer))
}
