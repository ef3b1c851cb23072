package ogc

import (
	"cmp"
	"slices"
	"strings"

	"foretile/tile"
)

// expectedFormat returns the media type to expect for a suffix or a FORMAT, which may be empty. It returns "" for one that no tile has.
// isOffered is false for another kind than the layer lists: an operator who shows pictures of a layer has not chosen to give out its data.
func (l *Entry) expectedFormat(name string) (format string, isOffered bool) {
	const anyButText = "application/octet-stream" // with no format at all, any JSON would be taken for a tile
	switch {
	case name == "" && l.formatGuessed:
		return anyButText, true
	case name == "":
		return cmp.Or(l.Formats[0], anyButText), true
	case slices.Contains(l.Formats, name):
		return name, true
	}
	format = cmp.Or(formatOf(name), formatOf(tile.Format(name).Extension()))
	return format, slices.ContainsFunc(l.Formats, func(listed string) bool {
		return isRenderedImage(listed) && isRenderedImage(format) || formatOf(tile.Format(listed).Extension()) == format
	})
}

// isRenderedImage leaves out TIFF, in which servers give a raster's own values.
func isRenderedImage(format string) bool {
	return strings.HasPrefix(format, "image/") && format != "image/tiff"
}
