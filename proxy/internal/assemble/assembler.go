package assemble

import (
	"context"
	"sync"
	"sync/atomic"

	"foretile/cache"
	"foretile/internal/budget"
	"foretile/internal/wait"
)

// So many maps may be in progress at once. More wait their turn.
const maxMaps, maxMapsPerClient = 128, 8

// Assembler makes maps from a cache's tiles.
type Assembler struct {
	cache   *cache.Cache
	budget  *budget.Budget
	sending *budget.Table[struct{}, struct{}]
	// tileBytes is the size of the tiles that maps in progress hold, and maxTileBytes its bound.
	tileBytes    atomic.Int64
	maxTileBytes int64

	all     *wait.Gate
	mu      sync.Mutex
	clients map[uint64]*clientGate
}

// clientGate lasts while a client has maps in progress or waiting.
type clientGate struct {
	*wait.Gate
	users int
}

// New returns an assembler, which has no goroutines of its own.
func New(tiles *cache.Cache) *Assembler {
	room := tiles.Internal().Budget()
	return &Assembler{
		cache: tiles, budget: room, sending: budget.NewTable[struct{}, struct{}](room), maxTileBytes: room.Stats().Capacity,
		all: wait.NewGate(maxMaps), clients: map[uint64]*clientGate{},
	}
}

// enter waits for a client's turn. If it reports true, the caller must leave.
func (a *Assembler) enter(ctx context.Context, client uint64) bool {
	own := a.gateOf(client, 1)
	if own.Enter(ctx) {
		if a.all.Enter(ctx) {
			return true
		}
		own.Leave()
	}
	a.gateOf(client, -1)
	return false
}

func (a *Assembler) leave(client uint64) {
	a.all.Leave()
	a.gateOf(client, -1).Leave()
}

// gateOf returns a client's gate, having added to the number of its users.
func (a *Assembler) gateOf(client uint64, change int) *clientGate {
	a.mu.Lock()
	defer a.mu.Unlock()
	gate := a.clients[client]
	if gate == nil {
		gate = &clientGate{Gate: wait.NewGate(maxMapsPerClient)}
		a.clients[client] = gate
	}
	gate.users += change
	if gate.users == 0 {
		delete(a.clients, client)
	}
	return gate
}
