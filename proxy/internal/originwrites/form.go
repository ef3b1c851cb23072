package originwrites

import (
	"io"

	"foretile/internal/query"
)

const (
	// maxShortBody bounds a body that is read whole: a form, or a request to GeoWebCache.
	maxShortBody  = 64 << 10
	maxFormFields = 256
)

func readShort(text io.Reader) (_ []byte, isWhole bool) {
	start, err := io.ReadAll(io.LimitReader(text, maxShortBody+1))
	return start, err == nil && len(start) <= maxShortBody
}

// parseForm returns a form's fields, and then the URL's.
func parseForm(text []byte, rawQuery string) (form query.Query, isWhole bool) {
	isWhole = true
	for field := range query.All(string(text)) {
		if len(form) == maxFormFields {
			isWhole = false
			break
		}
		form = append(form, field)
	}
	return append(form, query.Parse(rawQuery)...), isWhole
}
