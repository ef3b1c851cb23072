package fetch

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
)

// directives holds cache directives by their names in lower case, each with its argument or "".
type directives map[string]string

// listMember matches up to the next comma that is not inside quotes.
var listMember = regexp.MustCompile(`("(\\.|[^"\\])*"|[^,])+`)

// parseCacheControl keeps the first of a directive that is repeated.
func parseCacheControl(lines []string) directives {
	d := directives{}
	for _, line := range lines {
		for _, member := range listMember.FindAllString(strings.ToLower(line), -1) {
			name, argument, _ := strings.Cut(member, "=")
			if name = strings.TrimSpace(name); name != "" && !d.has(name) {
				d[name] = strings.Trim(argument, `" `)
			}
		}
	}
	return d
}

// parseTargeted reads CDN-Cache-Control. It reports false if that is missing, empty or
// malformed, in which case Cache-Control applies.
func parseTargeted(lines []string) (directives, bool) {
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil {
		return nil, false
	}
	d := directives{}
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		switch value := item.Value.(type) {
		case int64:
			d[name] = strconv.FormatInt(value, 10)
		case bool:
			if value {
				d[name] = ""
			}
		default:
			if name == "max-age" {
				return nil, false
			}
			d[name] = "some fields" // as in no-cache="Set-Cookie"
		}
	}
	return d, len(d) > 0
}

func (d directives) has(name string) bool { _, found := d[name]; return found }

// hasBare reports a directive with no argument. With one, no-cache is only about the header fields that it names.
func (d directives) hasBare(name string) bool { return d.has(name) && d[name] == "" }

// seconds returns nil for a missing directive. It reads as far as the digits go, so
// "60.0" and "60; public" are a minute, and "soon" is no time at all.
func (d directives) seconds(name string) *time.Duration {
	argument, found := d[name]
	if !found {
		return nil
	}
	rest := strings.TrimLeft(argument, "0123456789")
	return new(parseSeconds(strings.TrimSuffix(argument, rest)))
}
