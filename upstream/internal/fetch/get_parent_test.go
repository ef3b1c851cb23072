package fetch

import (
	"log/slog"
	"net/http"
	"testing"

	"foretile/config"
)

func TestOnlyAFollowedParentsOwnAnswersAreReadDifferently(t *testing.T) {
	client, err := NewClient(config.Default().Upstream, "test", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	client.SetWatch([]config.Watch{
		{Foretile: "http://parent", Layers: map[string]string{"followed": "theirs"}}, {Directory: "/expire", Layers: map[string]string{"other": "other"}},
	})
	for _, c := range []struct {
		layer, control, xCache, status string
		notStored                      Reason
		stale                          bool
	}{
		{"followed", "private, max-age=60", "HIT", "foretile; hit; ttl=70; detail=memory", "", false},
		{"followed", "private, max-age=60", "MISS", "foretile; fwd=uri-miss; stored, cdn; hit; ttl=0", "", false},
		{"followed", "private, max-age=60", "BYPASS", "foretile; fwd=bypass; detail=credentials", Private, false},
		{"followed", "private, max-age=60", "BYPASS", "foretile; fwd=bypass; detail=credentials, foretile; hit; ttl=70", Private, false},
		{"followed", "private, max-age=60", "", "", Private, false},
		{"followed", "private, no-store", "MISS", "foretile; fwd=uri-miss; detail=private", Private, false},
		{"followed", "public, max-age=0", "STALE", "foretile; hit; ttl=0; detail=memory", "", true},
		{"followed", "public, max-age=0", "STALE", "foretile; fwd=stale; fwd-status=500; ttl=-30", "", true},
		{"followed", "public, max-age=0", "HIT", "foretile; hit; ttl=0; detail=memory", "", false},
		{"other", "private, max-age=0", "STALE", "foretile; hit; ttl=0; detail=memory", Private, false},
	} {
		header := http.Header{"Cache-Control": {c.control}, "X-Cache": {c.xCache}, "Cache-Status": {c.status}}
		if rules := client.NewGetter(c.layer, &config.LayerSettings{}, "").cacheRules(header); rules.NotStored != c.notStored || rules.StaleAtParent != c.stale {
			t.Errorf("%+v gave %+v", c, rules)
		}
	}
}
