package auth

import (
	"strings"
	"sync"

	"github.com/puzpuzpuz/xsync/v4"
)

const (
	// A remembered token costs twice its length, for its text and its claims, and tokenOverhead.
	maxTokenBytes = 16 << 20
	tokenOverhead = 384
)

// tokenTable remembers tokens by their text. Every hit with a token reads it, so reading takes
// no lock, keeps no count and needs no SHA-256. Any of those would add about a tenth to a hit.
type tokenTable struct {
	byText *xsync.Map[string, token]

	mu sync.Mutex
	// texts are in the order in which they came. The oldest go first, as they are the likeliest to have expired.
	texts []string
	bytes int
}

func newTokenTable() *tokenTable { return &tokenTable{byText: xsync.NewMap[string, token]()} }

func (table *tokenTable) get(text string) (token, bool) { return table.byText.Load(text) }

func (table *tokenTable) put(text string, t token) {
	text = strings.Clone(text) // it may point into a connection's buffer
	table.mu.Lock()
	defer table.mu.Unlock()
	if _, replaced := table.byText.LoadAndStore(text, t); replaced {
		return
	}
	table.texts, table.bytes = append(table.texts, text), table.bytes+tokenCost(text)
	for table.bytes > maxTokenBytes {
		oldest := table.texts[0]
		table.texts[0] = ""
		table.texts, table.bytes = table.texts[1:], table.bytes-tokenCost(oldest)
		table.byText.Delete(oldest)
	}
}

func tokenCost(text string) int { return 2*len(text) + tokenOverhead }
