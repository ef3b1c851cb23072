package main

import (
	"golang.org/x/net/http2"

	"foretile/test/rig"
)

// drain stops a proxy with SIGTERM, while an HTTP/2 client has tiles half read and goes on asking for more.
// Every stream must end with its tile, but for those that GOAWAY says may be sent again.
func (s *soak) drain(p *proxy) {
	const halfRead, racing = 20, 100 // together, under the limit on streams
	conn := rig.DialHTTP2(s.t, p.Address(), p.certificateInUse(), http2.Setting{ID: http2.SettingInitialWindowSize, Val: smallWindow})
	var requests []tileRequest
	var streams []*rig.Stream
	ask := func() {
		request := s.steady.request(p, randomTile())
		requests, streams = append(requests, request), append(streams, conn.Ask(request.path))
	}
	for range halfRead {
		ask()
	}
	conn.Ping()
	exited := make(chan int)
	go func() { exited <- p.Stop() }()
	for len(conn.GoAways) == 0 && !conn.Closed && len(streams) < halfRead+racing {
		ask()
		conn.Ping()
	}
	conn.ReadUntil(func() bool { return len(conn.GoAways) > 0 })
	conn.Await(streams...)
	conn.ReadUntil(nil)
	conn.Socket.Close()

	if code := <-exited; code != 0 || len(conn.GoAways) == 0 || conn.Failed() {
		s.t.Fatalf("proxy %d drained with exit code %d, after GOAWAY frames %v", p.index, code, conn.GoAways)
	}
	last := conn.GoAways[len(conn.GoAways)-1].LastStream
	for i, stream := range streams {
		switch {
		case stream.Ended:
			s.check(requests[i], stream.Answer)
			s.count("tiles finished in a drain")
		case i < halfRead || stream.ID <= last:
			s.t.Fatalf("proxy %d lost stream %d in a drain: reset %q, after GOAWAY frames %v", p.index, stream.ID, stream.Reset, conn.GoAways)
		}
	}
}
