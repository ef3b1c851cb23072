package purge

import (
	"context"
	"encoding/binary"
	"maps"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/state"
)

// A position says how far something that makes or follows purges has got: a place in a file, say, or in a database's log.
// The disk, or a node, gets a position only after it has every rule that was in force when the position was set.
// So whoever resumes from a position, after any crash, has the purges that led up to it.

const (
	positionVersion = 1
	// positionTTL is how long a position stays in Redis after it last changed.
	positionTTL = 400 * 24 * time.Hour
)

// A position is stored as the time when it was set, and then its owner's bytes.
type position []byte

func (p position) time() int64 {
	if len(p) < 8 {
		return 0
	}
	return int64(binary.BigEndian.Uint64(p))
}

// positions holds those that this process has set.
type positions struct {
	mu     sync.Mutex
	latest map[string]position
}

// missingFrom returns the positions that a store lacks, given the times of those that it has.
func (p *positions) missingFrom(stored map[string]int64) map[string]position {
	p.mu.Lock()
	defer p.mu.Unlock()
	missing := maps.Clone(p.latest)
	maps.DeleteFunc(missing, func(name string, at position) bool { return at.time() == stored[name] })
	return missing
}

func (p *positions) get(name string) position {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.latest[name]
}

// SetPosition does not wait. The disk and the nodes get the position within about a second, and when the store is closed.
func (s *Store) SetPosition(name string, data []byte) {
	now := s.fastestNow()
	s.positions.mu.Lock()
	defer s.positions.mu.Unlock()
	at := max(now, s.positions.latest[name].time()+1)
	s.positions.latest[name] = append(binary.BigEndian.AppendUint64(nil, uint64(at)), data...)
}

// Position returns what was last set under a name, by this proxy or by one that shares a node with it, or nil.
func (s *Store) Position(ctx context.Context, name string) []byte {
	newest := s.positions.get(name)
	consider := func(stored []byte, version uint16) {
		if version == positionVersion && position(stored).time() > newest.time() {
			newest = stored
		}
	}
	// Without the rules that went with it, a position would skip purges.
	if s.journal != nil {
		if stored, version := s.state.Load(positionFile(name)); position(stored).time() > s.journal.distrustBefore {
			consider(stored, version)
		}
	}
	for _, sy := range s.syncers {
		var file string
		_ = sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) (err error) { // a node that fails has none
			file, err = textOf(c.Get(ctx, sy.positionKey(name)))
			return err
		})
		if stored, version, err := state.Decode([]byte(file)); err == nil {
			consider(stored, version)
		}
	}
	if newest == nil {
		return nil
	}
	return newest[8:]
}

func positionFile(name string) string { return "position-" + name }

func (sy *syncer) positionKey(name string) string { return sy.node.PurgeKey("position:" + name) }

// savePositions writes the rules and then the positions to the disk. One that fails is written at the next call.
func (s *Store) savePositions() {
	unsaved := s.positions.missingFrom(s.positionsOnDisk)
	if s.save() != nil {
		return
	}
	for name, at := range unsaved {
		if s.state.Save(positionFile(name), positionVersion, at) == nil {
			s.positionsOnDisk[name] = at.time()
		}
	}
}

// writePositions gives a node positions that were set before its rules were last made the same as ours.
func (sy *syncer) writePositions(ctx context.Context, unsaved map[string]position) error {
	for name, at := range unsaved {
		err := sy.node.DoBackground(ctx, func(ctx context.Context, c goredis.Cmdable) error {
			return c.Set(ctx, sy.positionKey(name), state.Encode(positionVersion, at), positionTTL).Err()
		})
		if err != nil {
			return err
		}
		sy.positions[name] = at.time()
	}
	return nil
}
