package ogc

import (
	"fmt"
	"strings"
)

// tileJSON is read loosely: generators write numbers as strings, and bounds as one string.
type tileJSON map[string]any

func (t tileJSON) text(member string) string {
	value, _ := t[member].(string)
	return value
}

func (t tileJSON) numbers(member string, count int) []float64 {
	return numbers(count, text(strings.Trim(fmt.Sprint(t[member]), "[]")))
}

func (t tileJSON) integer(member string, fallback, most int) int {
	if n := t.numbers(member, 1); n != nil && n[0] >= 0 {
		return int(min(n[0], float64(most)))
	}
	return fallback
}

// texts returns the strings in a list, up to maxPerLayer.
func (t tileJSON) texts(member string) []string { return listOf[string](t[member]) }

// objects returns the objects in a list, up to maxPerLayer.
func (t tileJSON) objects(member string) []map[string]any { return listOf[map[string]any](t[member]) }

func listOf[T any](value any) (items []T) {
	list, _ := value.([]any)
	for _, entry := range list[:min(len(list), maxPerLayer)] {
		if item, ok := entry.(T); ok {
			items = append(items, item)
		}
	}
	return items
}
