package urlshape

import (
	"fmt"
	"testing"
	"time"

	"foretile/internal/bypass"
)

func TestCommonShapesSurviveAFloodOfJunk(t *testing.T) {
	var table Table
	now := time.Unix(0, 0)
	add := func(shape string) {
		now = now.Add(time.Millisecond)
		table.Add(shape, bypass.Method, now)
	}
	for range 3 {
		add("before")
	}
	for i := range 10_000 {
		add(fmt.Sprint("junk ", i))
		if i >= 5000 && i%100 == 0 {
			add("during")
		}
	}
	rows := table.Top(10_000)
	if len(rows) != maxCommon+maxRecent {
		t.Errorf("the table has %d rows", len(rows))
	}
	if got := fmt.Sprint(rows[0].Shape, " ", rows[0].Count, ", ", rows[1].Shape, " ", rows[1].Count, ", ", rows[2].Count); got != "during 50, before 3, 1" {
		t.Errorf("the commonest are %s", got)
	}
}

func TestAShapeHasARowForEachReason(t *testing.T) {
	var table Table
	table.Add("GET /a", bypass.Method, time.Now())
	table.Add("GET /a", bypass.Credentials, time.Now())
	table.Add("GET /a", bypass.Credentials, time.Now())
	if rows := table.Top(1); len(rows) != 1 || rows[0].Count != 2 || rows[0].Advice != bypass.Credentials.Advice() {
		t.Errorf("got %+v", rows)
	}
}
