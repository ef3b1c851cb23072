package placement

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"foretile/internal/codec"
)

func TestRecordKeepsThePlan(t *testing.T) {
	nodes := nodesOf(1, 1, 1)
	record := fourTiles().Record(nodes, 77)
	if plan, err := ParsePlan(record, nodes); err != nil || !reflect.DeepEqual(plan, fourTiles()) || Made(record) != 77 {
		t.Errorf("%+v, %v", plan, err)
	}
	plan, err := ParsePlan(record, []Node{nodes[2], nodes[1]})
	if err != nil || !slices.Equal(plan.Holders(at(0, 0)), []int{1, 0}) || !slices.Equal(plan.Holders(at(1, 0)), []int{1}) {
		t.Errorf("for other nodes: %+v, %v", plan, err)
	}
	for i := range record {
		flipped := slices.Clone(record)
		flipped[i] ^= 2
		_, flipErr := ParsePlan(flipped, nodes)
		if _, cutErr := ParsePlan(record[:i], nodes); flipErr == nil || cutErr == nil {
			t.Errorf("damage at byte %d is not noticed", i)
		}
	}
}

func FuzzParsePlan(f *testing.F) {
	nodes := nodesOf(1000, 1000, 1000)
	w := newWorld(nodes, 0.02)
	browse(w, rand.New(rand.NewPCG(1, 0)), 0)
	w.replan()
	f.Add(w.Previous.Record(nodes, 1))
	f.Add(fourTiles().Record(nodes, 1))
	f.Fuzz(func(t *testing.T, record []byte) {
		if len(record) >= HeadSize {
			codec.SetChecksum(record[1:])
		}
		plan, err := ParsePlan(record, nodes)
		if err != nil {
			return
		}
		if again, err := ParsePlan(plan.Record(nodes, 1), nodes); err != nil || !reflect.DeepEqual(again, plan) {
			t.Fatalf("%+v came back as %+v, %v", plan, again, err)
		}
		heir := newWorld(nodes, 0.1)
		heir.Previous = plan
		heir.replan()
	})
}
