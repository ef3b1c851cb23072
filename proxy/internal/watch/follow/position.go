package follow

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"sync"

	"foretile/proxy/internal/watch"
)

const positionVersion = 1

// stored is a feed's position, as docs/formats/edits.md describes it.
type stored struct {
	Version int `json:"version"`
	// Path is a digest of the parent URL's path, since two parents may share a host.
	Path string `json:"path"`
	// Next has the id of the last event that was applied, by our name for the layer.
	Next map[string]int64 `json:"next"`
}

type positions struct {
	watcher *watch.Watcher

	mu     sync.Mutex
	stored stored
}

// loadPositions takes a position that it cannot use for none.
func loadPositions(ctx context.Context, w *watch.Watcher, path string) *positions {
	digest := sha256.Sum256([]byte(path))
	p := &positions{watcher: w, stored: stored{Version: positionVersion, Path: fmt.Sprintf("%x", digest[:4]), Next: map[string]int64{}}}
	var saved stored
	if json.Unmarshal(w.Position(ctx), &saved) == nil && saved.Version == positionVersion && saved.Path == p.stored.Path && saved.Next != nil {
		p.stored = saved
	}
	return p
}

func (p *positions) get(layer string) (next int64, known bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	next, known = p.stored.Next[layer]
	return next, known && next >= 0
}

// set takes a negative version for none.
func (p *positions) set(layer string, next int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stored.Next[layer] = next
	data, _ := json.Marshal(p.stored)
	p.watcher.SetPosition(data)
}
