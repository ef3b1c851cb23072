package rig

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A ChangeStream is an answer of /{layer}/changes to a request for a stream. It is closed when the test ends, or after Patience.
// Event is cache.Changes, which this package cannot import, since the tests of cache import it.
type ChangeStream[Event any] struct {
	*http.Response
	// Heartbeats counts the comments that have been read.
	Heartbeats int

	t     testing.TB
	ctx   context.Context
	lines *bufio.Reader
}

// OpenChanges asks for a stream, with headers given as name, value, name, value. The answer may have any status.
func OpenChanges[Event any](t testing.TB, transport http.RoundTripper, url string, headers ...string) *ChangeStream[Event] {
	t.Helper()
	ctx, cancel := context.WithDeadline(context.Background(), time.Now().Add(Patience))
	t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	check(t, err)
	for pair := range slices.Chunk(append(headers, "Accept", "text/event-stream"), 2) {
		request.Header.Add(pair[0], pair[1])
	}
	response, err := transport.RoundTrip(request) //nolint:bodyclose // the context does
	check(t, err)
	return &ChangeStream[Event]{Response: response, t: t, ctx: ctx, lines: bufio.NewReader(response.Body)}
}

// Next returns the next event, which must come.
func (s *ChangeStream[Event]) Next() Event {
	s.t.Helper()
	event, came := s.read()
	if !came {
		s.t.Fatalf("the stream, with status %d, ended before its next event", s.StatusCode)
	}
	return event
}

// Rest waits for the server to end the stream, and returns the events until then.
func (s *ChangeStream[Event]) Rest() (events []Event) {
	s.t.Helper()
	for event, came := s.read(); came; event, came = s.read() {
		events = append(events, event)
	}
	return events
}

func (s *ChangeStream[Event]) read() (event Event, came bool) {
	s.t.Helper()
	var data struct{ Next int64 }
	for id := ""; ; {
		line, err := s.lines.ReadString('\n')
		if err != nil {
			check(s.t, s.ctx.Err())
			return event, false
		}
		switch field, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": "); {
		case field == "" && value != "":
			s.Heartbeats++
		case field == "id":
			id = value
		case field == "data":
			check(s.t, errors.Join(json.Unmarshal([]byte(value), &event), json.Unmarshal([]byte(value), &data)))
		case line == "\n" && id != "":
			if id != strconv.FormatInt(data.Next, 10) {
				s.t.Fatalf("an event has the id %s, but is %+v", id, event)
			}
			return event, true
		}
	}
}
