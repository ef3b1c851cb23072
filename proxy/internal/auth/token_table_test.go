package auth

import (
	"fmt"
	"testing"
)

func TestTheOldestTokensAreForgotten(t *testing.T) {
	table, text := newTokenTable(), func(i int) string { return fmt.Sprintf("%0700d", i) }
	fit := maxTokenBytes / tokenCost(text(0))
	for i := range 2 * fit {
		table.put(text(i), token{})
		table.put(text(i), token{})
	}
	_, hasOld := table.get(text(fit - 1))
	_, hasNext := table.get(text(fit))
	if hasOld || !hasNext || table.byText.Size() != fit {
		t.Errorf("of %d that fit it has %d; the last to go: %v; the first to stay: %v", fit, table.byText.Size(), hasOld, hasNext)
	}
}
