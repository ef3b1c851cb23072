//go:build linux

package main

import (
	"bytes"
	"time"
)

// http1Codec has at most one request in progress.
type http1Codec struct {
	server  string
	size    int // of a tile
	out     *bytes.Buffer
	due     time.Duration
	awaited int // bytes of the body still to come, or 0 before the head
}

func (c *http1Codec) ask(path string, due time.Duration) {
	c.due = due
	c.out.WriteString("GET ")
	c.out.WriteString(path)
	c.out.WriteString(" HTTP/1.1\r\n" + browserHeaders)
}

func (c *http1Codec) parse(in *bytes.Buffer, answered func(time.Duration)) {
	if c.awaited == 0 {
		head, _, whole := bytes.Cut(in.Bytes(), []byte("\r\n\r\n"))
		if !whole {
			return
		}
		if !bytes.HasPrefix(head, []byte("HTTP/1.1 200 ")) {
			t.Fatalf("%s answered %.200q", c.server, head)
		}
		in.Next(len(head) + 4)
		c.awaited = c.size
	}
	c.awaited -= in.Len()
	in.Reset()
	if c.awaited < 0 {
		t.Fatalf("%s sent more than a tile", c.server)
	}
	if c.awaited == 0 {
		answered(c.due)
	}
}
