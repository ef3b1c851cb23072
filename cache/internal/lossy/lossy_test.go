package lossy

import (
	"runtime"
	"slices"
	"testing"
)

func TestAFullStripeDropsUntilItIsDrained(t *testing.T) {
	b := New[int](1)
	if got := []bool{b.Push(0, 1), b.Push(0, 2), b.Push(0, 3), b.Push(1, 4)}; !slices.Equal(got, []bool{true, true, false, true}) {
		t.Errorf("the pushes gave %v", got)
	}
	if got := b.Drain(nil); !slices.Equal(got, []int{1, 2, 4}) || !b.Push(0, 5) {
		t.Errorf("drained %v", got)
	}
}

func TestEachWritersValuesArriveOnceAndInOrder(t *testing.T) {
	const writers, each = 4, 5000
	b := New[[2]int](4)
	for writer := range writers {
		go func() {
			for i := range each {
				for !b.Push(uint64(writer%2), [2]int{writer, i}) {
					runtime.Gosched()
				}
			}
		}()
	}
	var next [writers]int
	for seen := 0; seen < writers*each; runtime.Gosched() {
		for _, value := range b.Drain(nil) {
			if value[1] != next[value[0]] {
				t.Fatalf("writer %d gave %d, want %d", value[0], value[1], next[value[0]])
			}
			next[value[0]]++
			seen++
		}
	}
}
