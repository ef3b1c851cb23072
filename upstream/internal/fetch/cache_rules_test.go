package fetch

import (
	"net/http"
	"testing"
	"time"

	"foretile/tile"
)

func FuzzCacheRules(f *testing.F) {
	f.Add(`max-age=60, no-cache="a, max-age=\"5", stale-if-error=9`, "", "7200, 0")
	f.Add("s-maxage=99999999999999999999", `max-age=-5, private="a", no-store=?0`, "-1")
	f.Fuzz(func(t *testing.T, control, targeted, age string) {
		rules := ReadCacheRules(http.Header{"Cache-Control": {control}, "Cdn-Cache-Control": {targeted}, "Age": {age}}, false)
		for _, d := range []*time.Duration{rules.MaxAge, &rules.Age, rules.StaleWhileRevalidate, rules.StaleIfError, rules.ClientMaxAge} {
			if d != nil && (*d < 0 || *d > tile.MaxLifetime) {
				t.Fatalf("%v is out of range", *d)
			}
		}
		if rules.StaleIfError != nil && rules.StaleWhileRevalidate == nil {
			t.Fatal("stale-if-error has no stale-while-revalidate")
		}
	})
}
