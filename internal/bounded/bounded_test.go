package bounded

import (
	"strconv"
	"sync"
	"testing"
)

func TestAPutIsSeenAtOnceAndTheBoundHolds(t *testing.T) {
	m := New[int](100, 1000)
	defer m.Close()
	for _, cost := range []int64{1, 100} { // the second round makes each entry dearer
		for n := range 100 {
			m.Put(strconv.Itoa(n), n+int(cost), cost, 0)
			if got, _ := m.Get(strconv.Itoa(n)); cost == 1 && got != n+1 {
				t.Fatalf("%d holds %d", n, got)
			}
		}
	}
	total := 0
	for n := range 100 {
		if got, found := m.Get(strconv.Itoa(n)); found {
			total += got - n
		}
	}
	if total == 0 || total > 1000 {
		t.Errorf("the entries cost %d", total)
	}
}

func TestCloseMayRaceWithUse(t *testing.T) {
	m := New[int](100, 100)
	var users sync.WaitGroup
	for range 4 {
		users.Go(func() {
			for n := range 2000 {
				m.Put(strconv.Itoa(n), n, 1, 0)
				m.Get("0")
			}
		})
	}
	m.Close()
	users.Wait()
	if _, found := m.Get("0"); found {
		t.Error("a closed map holds an entry")
	}
}
