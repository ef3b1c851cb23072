package purge

import (
	"strings"
	"testing"
	"time"

	"foretile/test/rig"
)

func save(t *testing.T, server *rig.Redis) {
	t.Helper()
	if err := server.Client.Save(t.Context()).Err(); err != nil {
		t.Fatal(err)
	}
}

// crash stops a proxy without the last sync that tells the node so.
func (p *proxy) crash() {
	for _, sy := range p.syncers {
		sy.node.Close()
	}
	p.stop()
}

// In each case, B stops, A purges and stops, and B starts again.
func TestAProxyThatWasAwayNoticesLostHistory(t *testing.T) {
	t.Parallel()
	type step = func(*testing.T, *rig.Redis)
	restart := func(_ *testing.T, r *rig.Redis) { r.Restart() }
	for name, c := range map[string]struct {
		options                         []string
		beforeB, duringB, duringA, last step
		lost                            bool
	}{
		"nothing happens":                {},
		"a restart with appendonly":      {options: []string{"--appendonly", "yes"}, last: restart},
		"a snapshot with all stopped":    {last: func(t *testing.T, r *rig.Redis) { save(t, r); r.Restart() }},
		"an empty restart":               {last: restart, lost: true},
		"a flush":                        {last: func(t *testing.T, r *rig.Redis) { r.Client.FlushAll(t.Context()) }, lost: true},
		"evicted rules":                  {last: func(t *testing.T, r *rig.Redis) { r.Client.Del(t.Context(), rulesKey) }, lost: true},
		"a snapshot from before B's run": {beforeB: save, last: restart, lost: true},
		"a snapshot from B's run":        {duringB: save, last: restart, lost: true},
		"a snapshot from A's run":        {duringA: save, last: restart, lost: true},
		"a new proxy comes first": {lost: true, last: func(t *testing.T, r *rig.Redis) {
			r.Restart()
			start(t, "", 0, r.URL)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, dir := rig.StartRedis(t, c.options...), t.TempDir()
			do := func(s step) {
				if s != nil {
					s(t, server)
				}
			}
			start(t, "", 0, server.URL).stop()
			do(c.beforeB)
			b := start(t, dir, 0, server.URL)
			old := b.now()
			do(c.duringB)
			b.stop()
			a := start(t, "", 0, server.URL)
			do(c.duringA)
			a.purgeTiles(berlin)
			a.stop()
			do(c.last)

			inside, outside, count := Purged, Untouched, uint64(0)
			if c.lost {
				inside, outside, count = Unverified, Unverified, 1
			}
			b = startWith(t, Options{Dir: dir}, 0, server.URL)
			b.expect(t, berlin, old, inside)
			b.expect(t, paris, old, outside)
			if got := b.Stats().LostHistories; got != count {
				t.Errorf("%d losses were counted", got)
			}
			checked := b.now()
			b.stop()
			b = startWith(t, Options{Dir: dir}, 0, server.URL) // one loss is noticed once
			b.expect(t, paris, old, outside)
			b.expect(t, berlin, checked, Untouched)
		})
	}
}

func TestAProxyWithNoDiskNoticesASnapshotThatPurgesMayHaveFollowed(t *testing.T) {
	t.Parallel()
	server := rig.StartRedis(t)
	p := start(t, "", 0, server.URL)
	old := p.now()
	save(t, server)
	p.purgeTiles(berlin)
	p.crash()
	server.Restart()
	startWith(t, Options{}, 0, server.URL).expect(t, berlin, old, Unverified)
}

func TestARunningProxyMakesALossGood(t *testing.T) {
	t.Parallel()
	server, dir := rig.StartRedis(t), t.TempDir()
	away, survivor := start(t, dir, 0, server.URL), start(t, "", 0, server.URL)
	old := away.now()
	away.stop()
	survivor.purgeTiles(berlin)
	server.Restart()
	for _, p := range []*proxy{startWith(t, Options{Dir: dir}, 0, server.URL), survivor} {
		p.expect(t, berlin, old, Purged)
		p.expect(t, paris, old, Untouched)
	}
}

func TestANodeThatKeptItsHistoryMakesUpForAnother(t *testing.T) {
	t.Parallel()
	kept, lost, dir := rig.StartRedis(t), rig.StartRedis(t), t.TempDir()
	p := start(t, dir, 0, kept.URL, lost.URL)
	old := p.now()
	p.stop()
	lost.Restart()
	startWith(t, Options{Dir: dir}, 0, kept.URL, lost.URL).expect(t, paris, old, Untouched)
}

func TestAfterALongOutageEveryProxyMustBeBack(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]Verdict{"comes back": Untouched, "is gone": Unverified} {
		t.Run("the other "+name, func(t *testing.T) {
			t.Parallel()
			server := rig.StartRedis(t)
			other, p := start(t, "", 0, server.URL), start(t, "", 0, server.URL)
			old := p.now()
			server.Stop()
			rig.Eventually(t, "the outage to be noticed", func() bool { return p.Stats().SyncErrors > 0 })
			p.history.mu.Lock()
			p.history.confirmedAt = time.Now().Add(-time.Minute)
			p.history.mu.Unlock()
			if want == Unverified {
				other.crash()
			}
			back := time.Now()
			server.Start()
			rig.Eventually(t, "a sync", func() bool {
				p.lastSync.mu.Lock()
				defer p.lastSync.mu.Unlock()
				return p.lastSync.syncedAt.After(back)
			})
			p.expect(t, paris, old, want)
		})
	}
}

func TestAPurgeSaysWhenNoStoreIsSureToKeepIt(t *testing.T) {
	t.Parallel()
	plain, durable := rig.StartRedis(t).URL, rig.StartRedis(t, "--appendonly", "yes").URL
	evicting := rig.StartRedis(t, "--appendonly", "yes", "--maxmemory", "64mb", "--maxmemory-policy", "allkeys-lru").URL
	silent := rig.StartRedisACL(t, "~foretile:*", "+@read", "+@write", "+@connection").URL
	for _, c := range []struct {
		dir     string
		urls    []string
		setting string
	}{
		{"", []string{plain}, "appendonly"},
		{"", []string{silent}, "appendonly"},
		{"", []string{evicting}, "maxmemory-policy"},
		{"", []string{plain, durable}, ""},
		{t.TempDir(), []string{plain}, ""},
		{"", nil, ""}, // the tiles end with the process
	} {
		p := start(t, c.dir, 0, c.urls...)
		risks := strings.Join(p.purgeTiles(berlin).Risks, "\n")
		if !strings.Contains(risks, c.setting) || (risks == "") != (c.setting == "") {
			t.Errorf("%+v: %q", c, risks)
		}
		p.stop()
	}
}
