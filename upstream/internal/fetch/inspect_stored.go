package fetch

import (
	"context"
	"net/http"

	"foretile/tile"
)

// InspectStored makes a tile of bytes from an archive, if they are a whole one. expected may be "".
// It is stricter than for a server's answer, since nothing else shows that a file has been damaged.
func (c *Client) InspectStored(ctx context.Context, body []byte, expected tile.Format) (*tile.Tile, *Error) {
	t := &tile.Tile{Status: http.StatusOK, Body: body}
	switch failure := inspect(ctx, t, "", string(expected), true, c.MaxTileSize()); {
	case failure == nil:
	case failure.Reason == Truncated:
		return nil, errDamaged(Truncated, "the tile is cut short, or fails its checksum")
	case failure.Reason == ErrorDocument:
		return nil, notOfFormat()
	default:
		return nil, failure
	}
	switch {
	case !t.Gzipped && expected == tile.Vector && !couldBeVectorTile(t.Body):
		return nil, notOfFormat()
	case t.ContentType == string(tile.PNG) && failsChecksum(t.Body):
		return nil, errDamaged(Truncated, "the tile fails its checksum")
	}
	return t, nil
}

func notOfFormat() *Error {
	return errDamaged(ErrorDocument, "the tile's bytes are not of the archive's format")
}

func errDamaged(reason Reason, how string) *Error {
	return &Error{Reason: reason, Damaged: true, Message: "the archive is damaged: " + how}
}

// SniffFormat returns the format that a tile's content shows, or "".
func SniffFormat(content []byte) tile.Format {
	switch raster := rasterType(content); {
	case raster != "":
		return tile.Format(raster)
	case isWholeVectorTile(content):
		return tile.Vector
	case len(content) >= 12 && string(content[4:12]) == "ftypavif":
		return "image/avif"
	}
	return ""
}
