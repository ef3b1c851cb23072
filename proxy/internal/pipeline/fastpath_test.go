package pipeline

import (
	"bytes"
	"compress/gzip"
	"net/http"
	"strings"
	"sync"
	"testing"

	"foretile/internal/budget"
	"foretile/internal/stats"
	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
)

func (p *Pipeline) snapshot() (s stats.Snapshot) {
	p.cache.Internal().Report(&s)
	return s
}

func TestALaterAnswerKeepsItsOwnHeaders(t *testing.T) {
	p, _ := newTestProxy(t)
	request, first := browserRequest("/roads/1/0/0.pbf"), &fastpath.Answer{}
	request.Shared = true
	p.Respond(request, first)
	request.Fields = nil // the connection's next requests take no gzip
	p.Respond(request, &fastpath.Answer{})
	var others sync.WaitGroup
	defer others.Wait()
	others.Go(func() {
		request.Target = "/default/1/0/0.png"
		p.Respond(request, &fastpath.Answer{})
	})
	if got := must(first.Later(t.Context())); !bytes.Contains(got.Header, []byte("Content-Encoding: gzip\r\n")) || got.Hold != nil {
		t.Errorf("the answer has the hold %v and the header %q", got.Hold, got.Header)
	}
}

func TestASharedRequestIsInflatedLaterAndCountedOnce(t *testing.T) {
	plain, origin := append([]byte("\x1a\x07\x0a\x05roads"), bytes.Repeat([]byte("\x1a\x07\x0a\x05lanes"), budget.Small)...), rig.StartOrigin(t)
	origin.SetFault(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.Header().Set("Content-Encoding", "gzip")
		zipper := gzip.NewWriter(w)
		_, _ = zipper.Write(plain)
		_ = zipper.Close()
	})
	p := openPipeline(t, strings.ReplaceAll(testConfig, "ORIGIN", origin.URL))
	etag := p.get("/roads/1/0/0.pbf").Header().Get("Etag")
	request, answer := browserRequest("/roads/1/0/0.pbf"), fastpath.Answer{Spare: make([]byte, 1)}
	request.Shared, request.Fields = true, nil
	if !p.Respond(request, &answer) || answer.Later == nil || answer.Spare != nil {
		t.Fatalf("got %+v", answer)
	}
	if answer = must(answer.Later(t.Context())); !bytes.Equal(answer.Body, plain) || answer.Hold == nil {
		t.Fatalf("got %d bytes and the hold %v", len(answer.Body), answer.Hold)
	}
	answer.Hold.Release()
	if s, requests := p.snapshot(), p.Stats().Total; s.Tiers[0].Hits != 1 || requests.Hit != 1 || s.Transfers.Bytes != 0 {
		t.Errorf("%+v, %+v, %+v", s.Tiers[0], requests, s.Transfers)
	}

	request.Fields, answer = []fastpath.Field{{Name: "if-none-match", Value: etag}}, fastpath.Answer{}
	if p.Respond(request, &answer); answer.Status != http.StatusNotModified || answer.Hold != nil {
		t.Errorf("a client that has the tile got %+v", answer)
	}
}
