package exportfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"

	"foretile/internal/tilestream"
	"foretile/tile"
)

const (
	webP   tile.Format = "image/webp"
	avif   tile.Format = "image/avif"
	binary tile.Format = "application/octet-stream"

	// maxContent is far above what the proxy takes from an origin unless it is told to.
	maxContent = 128 << 20
)

// formatOf goes by a tile's bytes where it can, since a layer that promises PNG may give JPEG for some.
func formatOf(content []byte, declared, expected tile.Format) tile.Format {
	if sniffed := tile.Format(http.DetectContentType(content)); sniffed == tile.PNG || sniffed == tile.JPEG || sniffed == webP {
		return sniffed
	}
	if expected.Extension() == "pbf" {
		return tile.Vector
	}
	if known, _ := tile.FormatOf(declared.Extension()); known != "" {
		return known
	}
	if isVectorTile(content) {
		return tile.Vector
	}
	mediaType, _, _ := strings.Cut(string(declared), ";")
	return cmp.Or(tile.Format(strings.ToLower(strings.TrimSpace(mediaType))), binary)
}

// formatSet is the formats of an archive's tiles: one, or several that are all images.
type formatSet struct{ seen []tile.Format }

// add fails if the archive cannot hold the format too. The caller puts the tile's name before the error.
func (s *formatSet) add(format tile.Format) error {
	if slices.Contains(s.seen, format) {
		return nil
	}
	if len(s.seen) > 0 && (!isPicture(format) || !isPicture(s.seen[0])) {
		return fmt.Errorf("is %.80q and those before it are %.80q, which one archive cannot hold together", format, s.seen[0])
	}
	s.seen = append(s.seen, format)
	return nil
}

// isPicture reports a format that readers tell from the others by its first bytes.
func isPicture(format tile.Format) bool {
	return slices.Contains([]tile.Format{tile.PNG, tile.JPEG, webP, avif, "image/gif"}, format)
}

func (s *formatSet) isVector() bool { return len(s.seen) > 0 && s.seen[0] == tile.Vector }
func (s *formatSet) isMixed() bool  { return len(s.seen) > 1 }

// only is "" for mixed images.
func (s *formatSet) only() tile.Format {
	if s.isMixed() {
		return ""
	}
	return s.seen[0]
}

// name is the format as MBTiles spells it. A mixture is called png if it can be, so that readers expect transparency.
func (s *formatSet) name() string {
	switch format := s.seen[0]; {
	case slices.Contains(s.seen, tile.PNG):
		return "png"
	case format == tile.Vector, format == tile.JPEG, format == webP:
		return format.Extension()
	default:
		return string(format)
	}
}

// tileCodec inflates and gzips one tile after another. Each result lasts until the next of its kind.
type tileCodec struct {
	reader        gzip.Reader
	writer        *gzip.Writer
	plain, packed bytes.Buffer
}

// content returns a tile with any gzip undone. Equal tiles may differ before that, since gzip has a time in its header.
func (c *tileCodec) content(t *tilestream.Tile) ([]byte, error) {
	if !t.Has(tilestream.Gzipped) || len(t.Body) == 0 {
		return t.Body, nil
	}
	if err := c.reader.Reset(bytes.NewReader(t.Body)); err != nil {
		return nil, err
	}
	c.plain.Reset()
	length, err := c.plain.ReadFrom(io.LimitReader(&c.reader, maxContent+1))
	if length > maxContent {
		return nil, errors.New("it is over 128 MiB")
	}
	return c.plain.Bytes(), err
}

// gzipped keeps the origin's own bytes, if those are gzipped.
func (c *tileCodec) gzipped(t *tilestream.Tile) []byte {
	if t.Has(tilestream.Gzipped) {
		return t.Body
	}
	if c.writer == nil {
		c.writer = gzip.NewWriter(nil)
	}
	c.packed.Reset()
	c.writer.Reset(&c.packed)
	_, _ = c.writer.Write(t.Body) // into memory
	_ = c.writer.Close()
	return c.packed.Bytes()
}
