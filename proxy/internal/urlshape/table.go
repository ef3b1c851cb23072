package urlshape

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"foretile/internal/bypass"
)

const (
	maxCommon = 100
	maxRecent = 400
)

// Row counts the requests of one shape that passed through for one reason.
type Row struct {
	Shape  string        `json:"shape"`
	Reason bypass.Reason `json:"reason"`
	Count  uint64        `json:"count"`
	Last   time.Time     `json:"last"`
	// Cause and Advice are the reason's.
	Cause  string `json:"cause"`
	Advice string `json:"advice"`
}

type rowKey struct {
	shape  string
	reason bypass.Reason
}

// Table keeps the commonest shapes. The zero value is ready, and any goroutine may use it.
//
// It has two lists. A new shape enters recent. When that is full, the shape seen longest ago moves to common,
// if there is room or its count beats the lowest there, and is otherwise forgotten. So a flood of distinct URLs
// cannot push out a common shape, and a count is never too high.
type Table struct {
	mu             sync.Mutex
	rows           map[rowKey]*Row
	common, recent []*Row
}

// Add counts one request.
func (t *Table) Add(shape string, reason bypass.Reason, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	row := t.rows[rowKey{shape, reason}]
	if row == nil {
		row = &Row{Shape: shape, Reason: reason}
		t.insert(row)
	}
	row.Count++
	row.Last = now
}

func (t *Table) insert(row *Row) {
	if t.rows == nil {
		t.rows = map[rowKey]*Row{}
	}
	t.rows[rowKey{row.Shape, row.Reason}] = row
	if len(t.recent) < maxRecent {
		t.recent = append(t.recent, row)
		return
	}
	oldest := slices.MinFunc(t.recent, func(a, b *Row) int { return a.Last.Compare(b.Last) })
	t.recent[slices.Index(t.recent, oldest)] = row
	if len(t.common) < maxCommon {
		t.common = append(t.common, oldest)
		return
	}
	dropped := oldest
	rarest := slices.MinFunc(t.common, func(a, b *Row) int { return cmp.Compare(a.Count, b.Count) })
	if rarest.Count < oldest.Count {
		t.common[slices.Index(t.common, rarest)] = oldest
		dropped = rarest
	}
	delete(t.rows, rowKey{dropped.Shape, dropped.Reason})
}

// Top returns up to n rows, the commonest first.
func (t *Table) Top(n int) []Row {
	t.mu.Lock()
	rows := make([]Row, 0, len(t.rows))
	for _, row := range t.rows {
		rows = append(rows, *row)
	}
	t.mu.Unlock()
	slices.SortFunc(rows, func(a, b Row) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Shape, b.Shape), cmp.Compare(a.Reason, b.Reason))
	})
	rows = rows[:min(n, len(rows))]
	for i := range rows {
		rows[i].Cause, rows[i].Advice = rows[i].Reason.Cause(), rows[i].Reason.Advice()
	}
	return rows
}
