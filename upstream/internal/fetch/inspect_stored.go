package fetch

import (
	"bytes"
	"context"
	"encoding/binary"
	"hash/crc32"
	"net/http"
	"time"

	"foretile/tile"
)

// MaxTileSize is upstream.max_tile_size.
func (c *Client) MaxTileSize() int64 { return c.settings.Load().MaxTileSize }

// Timeout is upstream.timeout.
func (c *Client) Timeout() time.Duration { return c.settings.Load().Timeout }

// ErrTooLarge is the failure for a tile over MaxTileSize.
func (c *Client) ErrTooLarge() *Error { return errTooLarge(c.MaxTileSize()) }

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

// couldBeVectorTile refuses only what cannot be a protocol buffer, such as zeros, or gzip that has lost its first byte.
func couldBeVectorTile(content []byte) bool {
	const wireTypeBits, lastWireType = 3, 5
	return len(content) == 0 || content[0]>>wireTypeBits != 0 && content[0]&(1<<wireTypeBits-1) <= lastWireType
}

// failsChecksum looks for a chunk of a PNG's pixels that does not match its CRC.
func failsChecksum(png []byte) bool {
	const signature, lengthAndName = 8, 8
	for rest := png[signature:]; len(rest) >= lengthAndName+crc32.Size; {
		end := lengthAndName + int64(binary.BigEndian.Uint32(rest))
		if end+crc32.Size > int64(len(rest)) {
			return false
		}
		if bytes.HasPrefix(rest[4:], []byte("IDAT")) && crc32.ChecksumIEEE(rest[4:end]) != binary.BigEndian.Uint32(rest[end:]) {
			return true
		}
		rest = rest[end+crc32.Size:]
	}
	return false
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
