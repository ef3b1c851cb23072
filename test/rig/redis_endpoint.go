package rig

import (
	"io"
	"net"
	"sync/atomic"
	"testing"
)

// RedisEndpoint stands in for a managed service's address, which moves from server to server as a
// DNS name does: new connections reach the new server, and those that are open stay with the old.
type RedisEndpoint struct {
	Addr   string
	target atomic.Pointer[Redis]
}

// StartRedisEndpoint forwards TCP connections to a server until the test ends.
func StartRedisEndpoint(t testing.TB, server *Redis) *RedisEndpoint {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	e := &RedisEndpoint{Addr: listener.Addr().String()}
	e.MoveTo(server)
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go forward(client, e.target.Load().Addr)
		}
	}()
	return e
}

// MoveTo sends the connections that follow to another server.
func (e *RedisEndpoint) MoveTo(server *Redis) { e.target.Store(server) }

// forward copies both ways until either end closes.
func forward(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	_, _ = io.Copy(client, server)
}
