package cache

import (
	"foretile/cache/internal/seed"
	"foretile/upstream"
)

// SeedRequest is the body of POST /api/seed. docs/seed.md explains its members.
type SeedRequest = seed.Request

// SeedJob describes a job, as /api/seed does.
type SeedJob = seed.Status

// The values of SeedJob.State.
const (
	SeedPlanned   = seed.Planned // a dry run
	SeedQueued    = seed.Queued
	SeedRunning   = seed.Running
	SeedDone      = seed.Done
	SeedFailed    = seed.Failed
	SeedCancelled = seed.Cancelled
)

// The errors of a Seeder that are not about a request's content.
var (
	ErrNoSuchJob   = seed.ErrNoJob
	ErrJobState    = seed.ErrState
	ErrTooManyJobs = seed.ErrTooMany
)

// Seeder runs the jobs that fetch an area's tiles ahead of its users. Its methods are
// Submit, List, Get, Cancel and Resume, as in /api/seed, and Stats and Close.
type Seeder = seed.Manager

// NewSeeder goes on with the jobs that the last run left unfinished. Close it before the cache.
// tileBytes returns the mean size of a layer's tiles, or 0 if that is not known.
func (c *Cache) NewSeeder(layers *upstream.Catalog, tileBytes func(layer string) float64) *Seeder {
	source := func(name string) *upstream.Source {
		if layer := layers.Layer(name); layer != nil {
			return layer.Default
		}
		return nil
	}
	return seed.Open(seed.Options{
		Warm: background{c}.warm, Tiers: lasting{c}, MemoryOnly: c.disk == nil && c.shared == nil,
		Source: source, ServedTileBytes: tileBytes, State: c.state, Log: c.log,
	})
}
