package proxy

import (
	"context"

	"foretile/cache/disk"
	"foretile/config"
	"foretile/internal/stats"
	"foretile/tile"
)

func (a *App) startDisk(cfg *config.Config) (err error) {
	settings := cfg.Cache.Disk
	if settings.Path == "" {
		return nil
	}
	inMemory := func(key tile.Key) bool { return a.memory.Get(key) != nil }
	if a.disk, err = disk.Open(disk.Options{Path: settings.Path, Size: settings.Size, InUse: inMemory, Log: a.Log}); err != nil {
		return err
	}
	a.parts.Disk, a.state = a.disk, a.disk.State()
	a.onReport(func(s *stats.Snapshot) { s.Tiers = append(s.Tiers, a.disk.Stats()) })
	a.onStop(func(context.Context) { a.disk.Close() })
	return nil
}

// warmFromDisk waits for the purge rules, which say what on the disk is usable.
func (a *App) warmFromDisk(usable func(*tile.Tile) bool) {
	if a.disk != nil {
		stop := a.disk.KeepWarm(a.memory, usable)
		a.onStop(func(context.Context) { stop() })
	}
}
