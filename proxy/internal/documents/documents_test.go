package documents

import (
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"foretile/internal/budget"
)

func TestADocumentIsBuiltOnceForEachSetOfInputs(t *testing.T) {
	store := NewStore(budget.New(64<<20, func(func() int64) {}))
	defer store.Close()
	var builds atomic.Int64
	var readers sync.WaitGroup
	inputs := [][]any{{"a", "b"}, {"a b"}, {"ab", ""}, {"a", []string{"b"}}}
	for i := range 60 {
		readers.Go(func() {
			want := string(rune('A' + i%len(inputs)))
			document, _ := store.Get(func(w io.Writer) error {
				builds.Add(1)
				_, err := io.WriteString(w, want)
				return err
			}, inputs[i%len(inputs)]...)
			body, hold, err := store.Open(t.Context(), document, 0, false)
			if err != nil || string(body) != want {
				t.Errorf("got %q and %v, want %q", body, err, want)
				return
			}
			hold.Release()
		})
	}
	if readers.Wait(); builds.Load() != int64(len(inputs)) {
		t.Errorf("%d builds", builds.Load())
	}
}
