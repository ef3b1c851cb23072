//go:build linux

package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// pacedConn has at most one request in progress.
type pacedConn struct {
	fd      int
	due     time.Duration // when that request should have been sent
	awaited int           // bytes of its answer still to come, or 0 before the head
}

// p99 offers requests at random times at a fixed mean rate, whatever the server does, and
// times each from when it was due. It polls, since a sleeping client would time its own waking.
func (b *bench) p99(s *server, l load, perSecond float64) time.Duration {
	poller := must(unix.EpollCreate1(unix.EPOLL_CLOEXEC))
	defer unix.Close(poller)
	conns, free := make([]pacedConn, connections), []int32{}
	for i := range conns {
		conns[i].fd = connect(s.address)
		defer unix.Close(conns[i].fd)
		check(unix.EpollCtl(poller, unix.EPOLL_CTL_ADD, conns[i].fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}))
		free = append(free, int32(i))
	}
	requests := make([][]byte, l.tiles)
	for i := range requests {
		requests[i] = fmt.Appendf(nil, "GET %s HTTP/1.1\r\n%s", l.path(s, i), browserHeaders)
	}
	total, random := int(perSecond*b.length.Seconds()), rand.New(rand.NewPCG(1, 1))
	waits, events, buffer := make([]time.Duration, 0, total), make([]unix.EpollEvent, connections), make([]byte, 256<<10)
	time.Sleep(50 * time.Millisecond) // for the server to accept

	start, due := time.Now(), time.Duration(0)
	for sent := 0; len(waits) < total; {
		if time.Since(start) > 100*b.length {
			t.Fatalf("%s has stopped answering", s.name)
		}
		if sent < total && len(free) > 0 && time.Since(start) >= due {
			c := &conns[free[0]]
			must(unix.Write(c.fd, requests[sent%len(requests)]))
			c.due, free = due, free[1:]
			due += time.Duration(random.ExpFloat64() / perSecond * float64(time.Second))
			sent++
		}
		ready, _ := unix.EpollWait(poller, events, 0)
		for _, event := range events[:max(ready, 0)] {
			c := &conns[event.Fd]
			n := must(unix.Read(c.fd, buffer))
			if c.awaited == 0 {
				c.awaited = bytes.Index(buffer[:n], []byte("\r\n\r\n")) + 4 + len(tileBodies[l.layer])
			}
			if c.awaited -= n; c.awaited == 0 {
				waits, free = append(waits, time.Since(start)-c.due), append(free, event.Fd)
			}
		}
	}
	slices.Sort(waits)
	return waits[len(waits)*99/100]
}

func connect(address string) (fd int) {
	to := netip.MustParseAddrPort(address)
	fd = must(unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	check(unix.Connect(fd, &unix.SockaddrInet4{Port: int(to.Port()), Addr: to.Addr().As4()}))
	return fd
}
