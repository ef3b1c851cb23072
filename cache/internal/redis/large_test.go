package redis

import (
	"testing"

	"foretile/internal/budget"
	"foretile/test/rig"
)

func TestALongRecordIsReadOnlyWithRoomForIt(t *testing.T) {
	t.Parallel()
	const size = 8 << 20
	server := rig.StartRedis(t)
	p := open(t, at(server.URL))
	p.fill(0, 1, size)
	room := budget.New(1<<20, func(func() int64) {})
	taken := budget.NewTable[int, int](room).Add(0, 1, 1<<30, false)
	for _, hasRoom := range []bool{false, true} {
		if hasRoom {
			taken.Release()
		}
		ctx, claim := room.NewClaim(t.Context(), 2)
		claim.SkipMinWait()
		before := server.Info("total_net_output_bytes")
		found := p.Get(ctx, keyOf(0))
		sent := server.Info("total_net_output_bytes") - before
		if (found != nil) != hasRoom || claim.Refused() == hasRoom || (sent > size) != hasRoom || !p.Stats()[0].Healthy {
			t.Errorf("with room %t: found is %t, and Redis sent %d bytes", hasRoom, found != nil, sent)
		}
		claim.Release()
	}
}
