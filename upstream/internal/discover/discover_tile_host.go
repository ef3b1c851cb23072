package discover

import (
	"bytes"
	"context"
	"net/http"
	"strings"

	"foretile/upstream/internal/ogc"
)

const levelsSampled = 3

// findTileRoot says where the tiles of a document are, if it names another host for them.
// That is most often a public name for the origin, or for us, so the origin is asked first.
// It returns "" while neither has shown a tile.
func (s *Server) findTileRoot(ctx context.Context, found, earlier findings) string {
	named := found.documents[0].parsed.TileRoot
	if !found.urlIsDocument || named == "" || named == s.origin.Root {
		return ""
	}
	if earlier.tileRoot == named || earlier.tileRoot == s.origin.Root {
		return earlier.tileRoot
	}
	index := ogc.NewIndex(s.origin, found.parsed(), true)
	if len(index.Layers) == 0 {
		return ""
	}
	p, ok := index.Default(index.Layers[0])
	if !ok {
		return ""
	}
	atOrigin, sampled := p.URLs(s.origin.URL), 0
	atNamed := p.URLs(func(path, query string) string { return s.origin.PublicURL(named, path, query) })
	for z := 0; z < len(p.Limits) && sampled < levelsSampled; z++ {
		c, exists := p.Limits.Middle(z)
		if !exists {
			continue
		}
		sampled++
		got, err := s.get(ctx, atOrigin(c), true)
		switch status := statusOf(err); {
		case isTile(got) || status == http.StatusNoContent:
			return s.origin.Root
		case isOutage(err) || status >= http.StatusInternalServerError:
			return ""
		}
		if got, _ = s.get(ctx, atNamed(c), false); isTile(got) {
			return named
		}
	}
	return ""
}

func isTile(got *answer) bool {
	return got != nil && len(got.body) > 0 && !strings.HasPrefix(http.DetectContentType(bytes.TrimSpace(got.body)), "text/")
}
