package redis

import (
	"context"
	_ "embed"
	"strconv"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/wait"
	"foretile/tile"
)

const (
	// leaseTTL is the longest that a dead holder blocks others. A live one renews.
	leaseTTL      = 2 * time.Second
	renewInterval = leaseTTL / 4
	maxHeldLeases = 8192

	minPoll, maxPoll = 5 * time.Millisecond, 100 * time.Millisecond

	// The two ways to end a lease, as operations of lease.lua. release deletes it. pass follows a fetch
	// that gave nothing to share: it leaves "pass" as the holder, which tells all who waited to go
	// ahead together. Otherwise they would take the lease, and fetch, one after another.
	pass    = "pass"
	release = "release"

	// unknown is the holder of a lease whose node did not answer.
	unknown = ""
)

//go:embed lease.lua
var leaseSource string

var leaseScript = goredis.NewScript(leaseSource)

// Lease lets proxies that miss one tile at the same moment fetch it once. It is called before every
// origin fetch, and returns either a tile that another proxy has just fetched and that usable
// accepts, or a function to call when the caller's own fetch has ended. That writes the tile that
// it is given; nil means that there is none to store. It never waits.
// A node that does not answer costs Lease one timeout.
func (t *Tier) Lease(ctx context.Context, key tile.Key, usable func(*tile.Tile) bool) (*tile.Tile, func(*tile.Tile)) {
	var theirs *tile.Tile
	var holders []int
	l := t.awaitLease(ctx, key, func(deadline time.Time) bool {
		theirs, holders = t.readUsable(ctx, deadline, key, usable)
		return theirs != nil
	})
	if l == nil {
		return theirs, nil
	}
	return nil, func(fetched *tile.Tile) {
		if fetched == nil {
			l.end(pass)
			return
		}
		t.put(write{key: key, tile: fetched, done: l.endAfterWrite}, holders)
	}
}

// readUsable returns a tile's newest copy if usable accepts it, and the homes that hold any.
func (t *Tier) readUsable(ctx context.Context, deadline time.Time, key tile.Key, usable func(*tile.Tile) bool) (*tile.Tile, []int) {
	found, holders := t.readAll(ctx, deadline, key)
	if found.tile == nil || !usable(found.tile) {
		return nil, holders
	}
	return t.hit(key, found), holders
}

// awaitLease returns nil as soon as found reports that Redis has what the caller wants. Otherwise it returns
// when the caller should fetch. The lease is then ours, unless Redis failed or waiting was of no more use.
func (t *Tier) awaitLease(ctx context.Context, key tile.Key, found func(deadline time.Time) bool) *lease {
	l := t.newLease(tileName(key))
	var awaited string
	var lastSeen time.Time
	for began := time.Now(); ; {
		deadline := time.Now().Add(t.options.Timeout)
		holder := unknown
		homes := t.homes(key)
		if len(homes) > 0 {
			holder = l.claim(ctx, deadline, t.stores[homes[0]].leases)
		}
		switch {
		case holder != unknown:
			lastSeen = time.Now()
			deadline = lastSeen.Add(t.options.Timeout)
		case len(homes) > 0 && time.Since(lastSeen) < leaseTTL: // one lost answer does not mean that the holder has gone
			holder = awaited
		default:
			holder = pass
		}
		// A holder writes its tiles before its lease ends. So after each change of holder,
		// the first included, a read finds whatever an earlier one fetched.
		if holder != awaited && found(deadline) {
			l.end(release)
			return nil
		}
		awaited = holder
		waited := time.Since(began)
		if holder == l.token || holder == pass || waited > t.options.MaxLeaseWait {
			return l
		}
		if !wait.For(ctx, min(max(waited/8, minPoll), maxPoll)) {
			return l
		}
	}
}

// A lease is the right to do something, such as fetch one tile, on behalf of all proxies.
type lease struct {
	key, token string
	keeper     *leaseKeeper // set once the lease is ours
}

func (t *Tier) newLease(name string) *lease {
	return &lease{key: t.options.Prefix + ":lease:" + name, token: t.id + ":" + strconv.FormatUint(t.leaseSerial.Add(1), 36)}
}

func (l *lease) call(operation string) scriptCall {
	return scriptCall{[]string{l.key}, []any{operation, l.token, leaseTTL.Milliseconds()}}
}

// claim takes the lease if it is free. It returns the holder's token, or unknown if the node cannot say.
func (l *lease) claim(ctx context.Context, deadline time.Time, k *leaseKeeper) (holder string) {
	err := k.store.doBefore(ctx, deadline, func(ctx context.Context, client goredis.Cmdable) (err error) {
		holder, err = leaseScript.Run(ctx, client, []string{l.key}, l.call("claim").args...).Text()
		return err
	})
	if err != nil {
		k.store.noteRefusal(err)
		return unknown
	}
	if holder == l.token {
		k.mu.Lock()
		defer k.mu.Unlock()
		if len(k.held) < maxHeldLeases {
			k.held[l] = struct{}{}
		}
		l.keeper = k
	}
	return holder
}

// endAfterWrite ends the lease with a pass if Redis did not take what was fetched, since those who wait will not find it.
func (l *lease) endAfterWrite(stored bool) {
	if stored {
		l.end(release)
	} else {
		l.end(pass)
	}
}

// end queues a release or a pass, and never waits. If the queue is full, the lease just expires.
func (l *lease) end(operation string) {
	k := l.keeper
	if k == nil {
		return
	}
	k.mu.Lock()
	delete(k.held, l)
	k.mu.Unlock()
	select {
	case k.endings <- l.call(operation):
	default:
	}
}

// leaseKeeper renews and ends the leases that this proxy holds on one node.
type leaseKeeper struct {
	store   *store
	endings chan scriptCall

	mu   sync.Mutex
	held map[*lease]struct{}
}

func (k *leaseKeeper) run(ctx context.Context) {
	renewals := time.NewTicker(renewInterval)
	defer renewals.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case ending := <-k.endings:
			k.send(ctx, []scriptCall{ending})
		case <-renewals.C:
			var calls []scriptCall
			k.mu.Lock()
			for l := range k.held {
				calls = append(calls, l.call("renew"))
			}
			k.mu.Unlock()
			k.send(ctx, calls)
		}
	}
}

// send makes the calls, and with them any endings that wait.
func (k *leaseKeeper) send(ctx context.Context, calls []scriptCall) {
	for range len(k.endings) {
		select {
		case ending := <-k.endings:
			calls = append(calls, ending)
		default:
		}
	}
	if len(calls) > 0 {
		k.store.noteRefusal(k.store.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
			_, err := runScript(ctx, client, leaseScript, calls)
			return err
		}))
	}
}
