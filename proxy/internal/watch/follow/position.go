package follow

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"sync"

	"foretile/proxy/internal/watch"
)

const (
	positionVersion = 1
	// noPosition makes the next connection start afresh, and refresh the whole layer.
	noPosition = -1
)

// stored is a feed's position, as docs/formats/edits.md describes it.
type stored struct {
	Version int `json:"version"`
	// Path is a digest of the parent URL's path, since two parents may share a host.
	Path string `json:"path"`
	// Next has the id of the last event that was applied, by our name for the layer.
	Next map[string]int64 `json:"next"`
}

// positions is how far each of a feed's layers has got.
type positions struct {
	watcher *watch.Watcher

	mu     sync.Mutex
	stored stored
}

// loadPositions starts afresh if the stored position is missing, unreadable or another parent's.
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

// set stores the id of a layer's last event, or noPosition.
func (p *positions) set(layer string, next int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stored.Next[layer] = next
	data, _ := json.Marshal(p.stored)
	p.watcher.SetPosition(data)
}
