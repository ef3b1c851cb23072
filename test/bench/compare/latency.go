//go:build linux

package main

import (
	"math/rand/v2"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// latency is one measurement at a fixed rate.
type latency struct {
	p99Micros float64
	// clientBusy is the share of the time that the load generator was at work. Near 1, it would time its own queue.
	clientBusy float64
}

// pace offers requests at random times at a fixed mean rate, whatever the server does, and
// times each from when it was due. It polls, since a sleeping client would time its own waking.
func (b *bench) pace(s *server, l load, perSecond float64) latency {
	clients, paths := dial(s, l), l.allPaths(s)
	defer hangUp(clients)
	warmUp(clients, paths[0])
	poller := newPoller(clients)
	defer unix.Close(poller)
	var free []*client // once for each request that it has room for
	for range s.streams() {
		free = append(free, clients...)
	}
	total, random := int(perSecond*b.length.Seconds()), rand.New(rand.NewPCG(1, 1))
	waits, events := make([]time.Duration, 0, total), make([]unix.EpollEvent, len(clients))

	var due, busy time.Duration
	start := time.Now()
	for sent := 0; len(waits) < total; {
		now := time.Since(start)
		if now > 100*b.length {
			t.Fatalf("%s has stopped answering", s.name)
		}
		sending := sent < total && len(free) > 0 && now >= due
		if sending {
			free[0].request(paths[sent%len(paths)], due)
			free[0].flush()
			free = free[1:]
			due += time.Duration(random.ExpFloat64() / perSecond * float64(time.Second))
			sent++
		}
		ready, _ := unix.EpollWait(poller, events, 0)
		for _, event := range events[:max(ready, 0)] {
			c := clients[event.Fd]
			c.receive(func(due time.Duration) { waits, free = append(waits, time.Since(start)-due), append(free, c) })
			c.flush()
		}
		if sending || ready > 0 {
			busy += time.Since(start) - now
		}
	}
	took := time.Since(start)
	slices.Sort(waits)
	return latency{float64(waits[len(waits)*99/100].Microseconds()), busy.Seconds() / took.Seconds()}
}

// newPoller returns an epoll descriptor whose events hold an index of clients.
func newPoller(clients []*client) int {
	poller := must(unix.EpollCreate1(unix.EPOLL_CLOEXEC))
	for i, c := range clients {
		check(must(c.socket.SyscallConn()).Control(func(fd uintptr) {
			check(unix.EpollCtl(poller, unix.EPOLL_CTL_ADD, int(fd), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}))
		}))
	}
	return poller
}

// warmUp has each connection fetch a tile, so that the server has finished setting it up.
func warmUp(clients []*client, path string) {
	for _, c := range clients {
		c.request(path, 0)
		for c.flush(); c.underWay > 0; c.flush() {
			c.receive(func(time.Duration) {})
		}
	}
}
