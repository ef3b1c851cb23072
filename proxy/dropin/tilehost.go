package dropin

import (
	"bytes"
	"context"
	"maps"
	"net/http"
	"strings"

	"foretile/config"
	"foretile/tile"
	"foretile/upstream/ogc"
)

const levelsSampled = 3

// findTileRoot says where the tiles of a document are, if it names another host for them.
// That is most often a public name for the origin, or for us, so the origin is asked first.
// It returns "" while neither has shown a tile.
func (s *Site) findTileRoot(ctx context.Context, found, earlier findings) string {
	named := found.documents[0].parsed.TileRoot
	if !found.isGiven || named == "" || named == s.origin.Root {
		return ""
	}
	if earlier.tileRoot == named || earlier.tileRoot == s.origin.Root {
		return earlier.tileRoot
	}
	index := ogc.NewIndex(s.origin, found.parsed(), true)
	if len(index.Layers) == 0 {
		return ""
	}
	p, _ := index.Default(index.Layers[0])
	sampled := 0
	for z := 0; z < len(p.Limits) && sampled < levelsSampled; z++ {
		tiles := p.Limits[z]
		if tiles.Count() == 0 {
			continue
		}
		sampled++
		path, query := p.Locate(tile.Coord{Z: uint8(z), X: (tiles.MinX + tiles.EndX - 1) / 2, Y: (tiles.MinY + tiles.EndY - 1) / 2})
		got, err := s.fetch(ctx, s.origin.URL(path, query), true)
		switch status := statusOf(err); {
		case isTile(got) || status == http.StatusNoContent:
			return s.origin.Root
		case isOutage(err) || status >= http.StatusInternalServerError:
			return ""
		}
		if got, _ = s.fetch(ctx, s.origin.PublicURL(named, path, query), false); isTile(got) {
			return named
		}
	}
	return ""
}

func isTile(got *answer) bool {
	return got != nil && len(got.body) > 0 && !strings.HasPrefix(http.DetectContentType(bytes.TrimSpace(got.body)), "text/")
}

// elsewhere returns the root at which tiles are fetched if it is not the origin's, else "".
func (f findings) elsewhere(origin *ogc.Origin) string {
	if f.tileRoot == origin.Root {
		return ""
	}
	return f.tileRoot
}

// withoutSecrets returns settings whose headers may go to a host other than the origin.
func withoutSecrets(settings *config.Layer) *config.Layer {
	public := *settings
	public.Headers = maps.Clone(settings.Headers)
	maps.DeleteFunc(public.Headers, func(name, _ string) bool {
		return !strings.EqualFold(name, "User-Agent") && !strings.EqualFold(name, "Referer")
	})
	return &public
}
