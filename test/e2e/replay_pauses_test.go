package e2e

import (
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestReplayPauses(t *testing.T) {
	t.Parallel()
	const outOfRange = "--pauses must be from 0.1 to 100"
	for _, c := range []struct {
		args string
		code int
		want string
	}{
		{"--synthetic drive --requests 500 --pauses 12", 0, "(drive, seed 1, pauses × 12)"},
		{"--synthetic trips --requests 500 --pauses 1", 0, "(trips, seed 1)"},
		{"--synthetic drive --pauses 0", 2, outOfRange},
		{"--synthetic drive --pauses 101", 2, outOfRange},
		{"--synthetic drive --pauses NaN", 2, outOfRange},
		{"trace.csv --pauses 2", 2, "--pauses goes with --synthetic"},
	} {
		got := rig.Run(t, strings.Fields("replay "+c.args)...)
		if got.Code != c.code || !strings.Contains(got.Stderr, c.want) {
			t.Errorf("replay %s gave %+v, want exit %d and %q", c.args, got, c.code, c.want)
		}
	}
}
