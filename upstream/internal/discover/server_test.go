package discover

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"foretile/config"
	"foretile/test/rig"
	"foretile/upstream/internal/fetch"
)

func TestAChangeIsReportedOnlyWithTheAnswers(t *testing.T) {
	server, cfg, quiet := rig.StartGeoServer(t), config.Default(), slog.New(slog.DiscardHandler)
	cfg.Origin = server.Base
	client, _ := fetch.NewClient(cfg.Upstream, "test", quiet)
	changes := 0
	s, err := New(cfg, Options{Client: client, Log: quiet, Changed: func(*View) { changes++ }})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	refresh := func() (v *View, roads string) {
		found, _, err := s.discover(t.Context(), s.View().found)
		if err != nil {
			t.Fatal(err)
		}
		s.adopt(found)
		p, _ := s.View().Index.Default(s.View().Index.Layer("topp:roads"))
		return s.View(), p.Variant
	}
	first, variant := refresh()

	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasSuffix(r.URL.Path, "/wms") {
			rig.XMLError(w, r, nil)
			return
		}
		healthy(w, r)
		fmt.Fprintf(w, "<!-- written at %s -->", time.Now())
	})
	if v, _ := refresh(); changes != 2 || len(v.Entries) != len(first.Entries) {
		t.Error("a new comment, or a document that failed for now, changed the site")
	}

	server.SetFault(nil)
	server.Publish(rig.GeoLayer{Name: "topp:rivers"})
	if v, roads := refresh(); changes != 3 || len(v.Entries) != len(first.Entries)+1 || roads != variant {
		t.Error("a new layer must change the site, but no other layer's keys")
	}
}

func TestUnknownLayersCannotKeepDiscoveryBusy(t *testing.T) {
	var r rounds
	r.init()
	r.end(time.Second, false)
	r.await(t.Context())
	if len(r.wake) != 0 {
		t.Error("a round was asked for straight after one")
	}
}
