package discover

import (
	"net/http"
	"regexp"
	"strings"
	"time"

	"foretile/upstream/internal/fetch"
)

// answer is the origin's 200 to a request that carried nothing of any client's.
type answer struct {
	body        []byte // without the operator's secrets, and inflated unless gzipped is set
	digest      uint64 // of body
	contentType string
	header      http.Header // just keptHeaders
	rules       fetch.CacheRules
	// private and noStore are what the origin says about keeping it.
	private, noStore bool
	fetched          time.Time
	// confirmed says that the content is an older answer's, to which the origin has said 304.
	confirmed bool
	// redirected says that the answer is that of another URL than the one asked for.
	redirected bool

	// verbatim marks content that holds no URLs, which has a tag for clients and may be kept gzipped.
	verbatim, gzipped bool
	tag               uint64
}

// keptHeaders are saved in this order, so the list must not change.
var keptHeaders = []string{"Content-Disposition", "Etag", "Cache-Control", "Cdn-Cache-Control", "Expires", "Date", "Age"}

// tegola forbids storing each of its documents, whatever its config, though they change only with that.
var tegolaDocument = regexp.MustCompile(`/(capabilities(/[^/]+)?|maps/[^/]+/style\.json)$`)

const tegolaCacheControl = "no-cache, no-store, must-revalidate"

// takeHeader reads a response's headers, which after a 304 update those that the answer has.
func (a *answer) takeHeader(response *http.Response, ignoreNoStore bool) {
	const maxLength = 256
	header := http.Header{}
	for _, name := range keptHeaders {
		value := strings.Join(response.Header.Values(name), ", ")
		if value == "" && name != "Age" {
			value = a.header.Get(name)
		}
		if value != "" && len(value) <= maxLength {
			header.Set(name, value)
		}
	}
	forbidden := fetch.ReadCacheRules(response.Header, ignoreNoStore).NotStored != ""
	if header.Get("Cache-Control") == tegolaCacheControl && tegolaDocument.MatchString(response.Request.URL.Path) {
		header.Set("Cache-Control", "no-cache")
		forbidden = false
	}
	a.setHeader(header, ignoreNoStore)
	a.private = strings.Contains(strings.ToLower(strings.Join(response.Header.Values("Cache-Control"), ",")), "private")
	a.noStore, a.redirected = forbidden, response.Request.Response != nil
}

func (a *answer) setHeader(header http.Header, ignoreNoStore bool) {
	a.header, a.rules = header, fetch.ReadCacheRules(header, ignoreNoStore)
}

// isLoginPage reports a redirect that has ended at a web page. As with tiles, that is a refusal and not a failure.
func (a *answer) isLoginPage() bool {
	return a.redirected && (strings.Contains(a.contentType, "html") || strings.HasPrefix(http.DetectContentType(a.body), "text/html"))
}

// isShareable reports whether the answer may be served from a cache. Servers put
// no-store on capabilities by default, so it counts only for other content.
func (a *answer) isShareable(isCapabilities bool) bool {
	return !a.private && (isCapabilities || !a.noStore)
}
