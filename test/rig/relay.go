package rig

import (
	"io"
	"net"
	"sync"
	"testing"
)

// Relay passes TCP connections on to a server, until it is told to fail as a network does.
type Relay struct {
	Addr string

	mu     sync.Mutex
	broken bool
	// open has the server's side of each client's connection, or nil once that is black-holed.
	open map[net.Conn]net.Conn
}

// StartRelay starts a relay to a host:port.
func StartRelay(t testing.TB, server string) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	r := &Relay{Addr: listener.Addr().String(), open: map[net.Conn]net.Conn{}}
	t.Cleanup(func() {
		listener.Close()
		r.Cut()
	})
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			r.connect(client, server)
		}
	}()
	return r
}

func (r *Relay) connect(client net.Conn, address string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.broken {
		client.Close()
		return
	}
	server, err := net.Dial("tcp", address)
	if err != nil {
		client.Close()
		return
	}
	r.open[client] = server
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.open[client] != nil {
			client.Close()
			server.Close()
			delete(r.open, client)
		}
	}
	go pass(client, server)
	go pass(server, client)
}

// BlackHole makes the open connections fall silent for good, with no sign to their clients. New ones are closed until Mend.
func (r *Relay) BlackHole() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.broken = true
	for client, server := range r.open {
		if server != nil {
			server.Close()
			r.open[client] = nil
		}
	}
}

// Cut closes the open connections, and new ones until Mend.
func (r *Relay) Cut() {
	r.BlackHole()
	r.mu.Lock()
	defer r.mu.Unlock()
	for client := range r.open {
		client.Close()
	}
}

// Mend lets new connections through again.
func (r *Relay) Mend() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.broken = false
}
