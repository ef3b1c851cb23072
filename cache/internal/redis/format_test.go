package redis

import (
	"encoding/json"
	"os"
	"reflect"
	"testing"

	"foretile/tile"
)

// goldenNode is one node's keys.
type goldenNode struct {
	Strings map[string][]byte
	Index   map[string][]byte
}

func goldenTile(i int) *tile.Tile {
	const year2200 = 7258118400e9
	return &tile.Tile{
		Body: []byte{'t', byte(i)}, ContentType: "image/png", OriginETag: `"e"`, Status: 200,
		Digest: 11, FetchStarted: 12, FreshUntil: year2200, KeepUntil: year2200,
	}
}

// testdata/v1.json was written by the first release, and is never regenerated. It has
// eight tiles on three nodes, and a plan with copies of the first three.
func TestGoldenNodesAreRead(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("testdata/v1.json")
	must(t, err)
	var nodes []goldenNode
	must(t, json.Unmarshal(text, &nodes))
	servers, settings := startNodes(t, 1<<20, 2<<20, 4<<20)
	for i, node := range nodes {
		for key, value := range node.Strings {
			must(t, servers[i].Client.Set(t.Context(), key, value, 0).Err())
		}
		for field, value := range node.Index {
			must(t, servers[i].Client.HSet(t.Context(), "foretile:{0}:index", field, value).Err())
		}
	}
	plain := open(t, settings)
	for p, want := range map[*proxy]uint64{plain: 8 * 2, plain.follower(settings): 1 + 5*2} {
		trips := p.roundTripsFor(func() {
			for i := range 8 {
				if got := p.Get(t.Context(), keyOf(i)); !reflect.DeepEqual(got, goldenTile(i)) {
					t.Errorf("tile %d is %+v", i, got)
				}
			}
		})
		for _, s := range p.stores {
			s.runIndexOn(t.Context(), "touch", []tile.Key{keyOf(0)})
		}
		// An index that was rebuilt would count the copies as originals.
		if replicas, _ := p.total(); trips != want || replicas != 3*2 || p.log.String() != "" {
			t.Errorf("%d round trips, %d copies", trips, replicas)
		}
	}
}
