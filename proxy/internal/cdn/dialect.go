package cdn

// A dialect is how one kind of CDN takes tags.
type dialect struct {
	// header is spelt as net/http sends it.
	header, separator string
	tagsPerCall       int
}

// dialects are by cdn.tag_header. A call is within Fastly's and Cloudflare's limits, and within the 8 KiB that Varnish
// and nginx allow for a header or a URL. One that is too large would be refused at every try.
var dialects = map[string]dialect{
	"Surrogate-Key": {"Surrogate-Key", " ", 200},
	"Cache-Tag":     {"Cache-Tag", ",", 100},
	"xkey":          {"Xkey", " ", 100},
}
