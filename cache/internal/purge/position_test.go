package purge

import (
	"os"
	"path/filepath"
	"testing"

	"foretile/internal/state"
	"foretile/test/rig"
)

func startWithState(t *testing.T, dir string, urls ...string) *proxy {
	return startWith(t, Options{Dir: filepath.Join(dir, "purge"), State: state.Open(dir, nil, quiet), DiskEmpty: true, NodesEmpty: true}, 0, urls...)
}

func (p *proxy) expectPosition(t *testing.T, want string) {
	t.Helper()
	if got := string(p.Position(t.Context(), "feed")); got != want {
		t.Errorf("the position is %q, want %q", got, want)
	}
}

func TestAPositionOutlivesARestartButNotItsRules(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := startWithState(t, dir)
	p.expectPosition(t, "")
	p.SetPosition("feed", []byte("line 1"))
	p.SetPosition("feed", []byte("line 2"))
	p.expectPosition(t, "line 2")
	p.stop()
	p = startWithState(t, dir)
	p.expectPosition(t, "line 2")
	p.stop()
	if err := os.Remove(filepath.Join(dir, "purge", journalName)); err != nil {
		t.Fatal(err)
	}
	startWithState(t, dir).expectPosition(t, "")
}

func TestAProxyThatWasAwayResumesFromTheNewestPosition(t *testing.T) {
	t.Parallel()
	dir, node := t.TempDir(), rig.StartRedis(t)
	away := startWithState(t, dir, node.URL)
	away.SetPosition("feed", []byte("Monday"))
	away.stop()
	other := start(t, "", 0, node.URL)
	other.expectPosition(t, "Monday")
	other.SetPosition("feed", []byte("Friday"))
	other.stop()
	startWithState(t, dir, node.URL).expectPosition(t, "Friday")
}

func TestTheDiskGetsNoPositionAheadOfItsRules(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "purge"), nil, 0o600); err != nil { // in the place of the rule file's directory
		t.Fatal(err)
	}
	p := startWithState(t, dir)
	p.purgeTiles(berlin)
	p.SetPosition("feed", []byte("line 1"))
	p.stop()
	if stored, _ := p.state.Load(positionFile("feed")); stored != nil {
		t.Error("the position was saved, though the purge was not")
	}
}

func TestANodeGetsNoPositionAheadOfItsRules(t *testing.T) {
	t.Parallel()
	node := rig.StartRedisACL(t, "~*", "&*", "+@all", "-hset")
	p := start(t, "", 0, node.URL)
	p.purgeTiles(berlin)
	p.SetPosition("feed", []byte("line 1"))
	p.stop()
	start(t, "", 0, node.URL).expectPosition(t, "")
}
