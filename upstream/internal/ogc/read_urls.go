package ogc

import (
	"regexp"
	"slices"
	"strings"

	"foretile/internal/percent"
)

// alias is another address of the origin, such as its public name. Where its documents write the
// scheme and host root and then the path mount, we ask the origin for the path local.
type alias struct{ root, mount, local string }

// endpoint is a decoded path that a document names.
type endpoint struct {
	path string
	// only is the one REQUEST that the path was named for, if it serves others too.
	only string
}

// services are the paths that GeoServer, GeoWebCache and MapProxy have below their mount point.
var services = regexp.MustCompile(`^(.*?)(/gwc/service/|/service/(?:wmts|tms|wms)|/wmts/1\.0\.0/WMTSCapabilities\.xml$|/tms/1\.0\.0|/(?:service|wms|ows)$)`)

// splitMount splits a path such as /geoserver/gwc/service/wmts into where the server is mounted, and the start of its service.
func splitMount(path string) (mount, service string) {
	if parts := services.FindStringSubmatch(path); parts != nil {
		return parts[1], parts[2]
	}
	return "", ""
}

// learnMount compares the URLs that a document gives for its own service with the path it
// came from. A server behind another proxy writes that proxy's host, and perhaps another path.
func (r *reader) learnMount(ownURLs ...string) {
	local, service := splitMount(r.path)
	probed := r.path != r.origin.Path
	for _, rawURL := range ownURLs {
		root, rest, ok := splitURL(strings.TrimSpace(rawURL))
		named, _, _ := strings.Cut(rest, "?")
		mount, namedService := splitMount(named)
		switch {
		case !ok || service == "" || namedService == "":
		case !probed && (root == r.origin.Root || namedService != service):
		case root == r.origin.Root && under(named, local):
		default:
			r.addAlias(alias{root, mount, local})
			return
		}
	}
}

func (r *reader) addAlias(a alias) {
	const maxAliases = 64
	if len(r.aliases) < maxAliases && !slices.Contains(r.aliases, a) {
		r.aliases = append(r.aliases, a)
	}
}

// throughAliases returns the origin's own path and query for a URL at one of its aliases. The longest mount wins.
func throughAliases(aliases []alias, root, rest string) (string, bool) {
	best := -1
	for i, a := range aliases {
		tail, found := strings.CutPrefix(rest, a.mount)
		matches := a.root == root && found && (tail == "" || strings.ContainsAny(tail[:1], "/?#"))
		if matches && (best < 0 || len(a.mount) > len(aliases[best].mount)) {
			best = i
		}
	}
	if best < 0 {
		return "", false
	}
	return aliases[best].local + rest[len(aliases[best].mount):], true
}

// atOrigin returns the path and query of a URL at which the document offers a service.
// Whatever host it names is taken as a name for the origin.
func (r *reader) atOrigin(rawURL string) (path, rawQuery string) {
	rawURL, _, _ = strings.Cut(withScheme(rawURL, r.origin), "#")
	root, rest, absolute := splitURL(rawURL)
	if !absolute {
		path, rawQuery, _ = strings.Cut(rawURL, "?")
		return resolvePath(r.path, path), r.origin.withoutOwnParams(rawQuery)
	}
	if mapped, known := throughAliases(r.aliases, root, rest); known {
		rest = mapped
	} else {
		r.addAlias(alias{root: root})
	}
	path, rawQuery, _ = strings.Cut(rest, "?")
	if path == "" {
		path = "/"
	}
	return path, r.origin.withoutOwnParams(rawQuery)
}

// noteTileURL sets TileRoot from a URL for tiles. Call it after atOrigin, which records the URL's alias.
func (r *reader) noteTileURL(rawURL string) {
	root, _, _ := splitURL(withScheme(rawURL, r.origin))
	if r.TileRoot == "" && !slices.ContainsFunc(r.aliases, func(a alias) bool { return a.root == root && a.mount != a.local }) {
		r.TileRoot = root
	}
}

// advertise records that the document offers something at a URL.
func (r *reader) advertise(rawURL string) (path, rawQuery string) {
	path, rawQuery = r.atOrigin(rawURL)
	r.endpoints = append(r.endpoints, endpoint{path: percent.Decode(path)})
	return escapeLiteral(path), rawQuery
}

// advertiseLegend is like advertise, but ignores a URL at another host, since a legend may be on somebody else's server.
func (r *reader) advertiseLegend(rawURL string) {
	root, rest, _ := splitURL(strings.TrimSpace(rawURL))
	if rest, ours := throughAliases(append(r.aliases, alias{root: r.origin.Root}), root, rest); ours {
		path, rawQuery, _ := strings.Cut(rest, "?")
		q, _ := distinctParams(rawQuery)
		r.endpoints = append(r.endpoints, endpoint{percent.Decode(path), strings.ToLower(q.Get("request"))})
	}
}

// kvpAt advertises the URL of a KVP service, and returns it with the parameters that every request to it must have.
func (r *reader) kvpAt(rawURL string) *kvpEndpoint {
	path, rawQuery := r.advertise(rawURL)
	q, _ := distinctParams(rawQuery)
	// The document describes the map in the origin's URL, whichever it names: a copied
	// mapfile may name the original, and QGIS Server 3.22 turns roadmaps.qgs into roadMAPs.qgs.
	if pathKey(path) == pathKey(r.path) && r.origin.params.Has("map") {
		q = q.Without("map")
	}
	return &kvpEndpoint{path, q.Without(operationKeys...).Without(getTileKeys...).Without(getMapKeys...)}
}
