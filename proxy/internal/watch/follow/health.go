package follow

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"foretile/proxy/internal/watch"
)

// maxCauses is how many failing layers are named in the watcher's health.
const maxCauses = 3

var errConnecting = errors.New("it has not connected yet")

// health makes one state of those of a feed's layers.
type health struct {
	watcher *watch.Watcher

	mu       sync.Mutex
	failures map[string]error
}

func (h *health) set(layer string, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failures[layer] = err
	var causes []string
	connecting := false
	for _, name := range h.watcher.Settings.LayerNames() {
		switch err := h.failures[name]; {
		case errors.Is(err, errConnecting):
			connecting = true
		case err != nil:
			causes = append(causes, fmt.Sprintf("layer %q: %v", name, err))
		}
	}
	if len(causes) > maxCauses {
		causes = append(causes[:maxCauses], fmt.Sprintf("and %d more", len(causes)-maxCauses))
	}
	if len(causes) > 0 {
		h.watcher.SetHealth(errors.New(strings.Join(causes, "; ")))
	} else if !connecting {
		h.watcher.SetHealth(nil)
	}
}
