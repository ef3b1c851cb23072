package postgres

import (
	"encoding/json"
	"maps"
	"testing"

	"foretile/internal/trigger"
)

// A later version must still read this, so never edit it.
const storedInVersion1 = `{"version":1,"log":{"snapshot":"741:744:741","id":"3","row":"743 745 1798903779123"},"layers":{"streets":"0f34"}}`

func TestAStoredPositionIsRead(t *testing.T) {
	var p position
	err := json.Unmarshal([]byte(storedInVersion1), &p)
	want := trigger.Mark{Snapshot: "741:744:741", ID: "3", Row: "743 745 1798903779123"}
	if err != nil || p.Version != positionVersion || p.Log != want || !maps.Equal(p.Layers, map[string]string{"streets": "0f34"}) {
		t.Errorf("read %+v, %v", p, err)
	}
}
