package picture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
)

const (
	signature = "\x89PNG\r\n\x1a\n"
	// chunkFrame is the bytes of a chunk's length, name and CRC.
	chunkFrame = 12
	// maxColorSpace bounds what is copied into every tile. Colour profiles for screens take a few KiB.
	maxColorSpace = 256 << 10
)

var (
	be = binary.BigEndian
	le = binary.LittleEndian

	errCut = errors.New("it ends too early")
)

func isPNG(data []byte) bool { return bytes.HasPrefix(data, []byte(signature)) }

func damaged(cause error) error { return fmt.Errorf("the PNG picture is damaged: %w", cause) }

// chunk is a whole chunk of a PNG, with its frame.
type chunk []byte

func (c chunk) name() string { return string(c[4:8]) }
func (c chunk) body() []byte { return c[8 : len(c)-4] }

// isCritical reports whether the picture cannot be read without understanding the chunk.
func (c chunk) isCritical() bool { return c[4]&0x20 == 0 }

func nextChunk(data []byte) (c chunk, rest []byte, err error) {
	if len(data) < chunkFrame || int64(be.Uint32(data)) > int64(len(data)-chunkFrame) {
		return nil, nil, errCut
	}
	size := int(be.Uint32(data)) + chunkFrame
	c = data[:size]
	if crc32.ChecksumIEEE(c[4:size-4]) != be.Uint32(c[size-4:]) {
		return nil, nil, fmt.Errorf("its %q chunk has the wrong CRC", c.name())
	}
	return c, data[size:], nil
}

func appendChunk(file []byte, name string, body []byte) []byte {
	file = be.AppendUint32(file, uint32(len(body)))
	start := len(file)
	file = append(append(file, name...), body...)
	return be.AppendUint32(file, crc32.ChecksumIEEE(file[start:]))
}

// header is the IHDR chunk.
type header struct {
	layout
	width, height int
	interlaced    bool
}

// readHeader takes a file that starts with the signature.
func readHeader(file []byte) (h header, rest []byte, err error) {
	c, rest, err := nextChunk(file[len(signature):])
	if err != nil {
		return header{}, nil, damaged(err)
	}
	b := c.body()
	if c.name() != "IHDR" || len(b) != 13 {
		return header{}, nil, damaged(errors.New("it does not start with a header"))
	}
	width, height, compression, filtering, interlacing := be.Uint32(b), be.Uint32(b[4:]), b[10], b[11], b[12]
	h = header{layout{colorType(b[9]), int(b[8])}, int(width), int(height), interlacing == 1}
	validSize := min(width, height) > 0 && max(width, height) <= math.MaxInt32
	knownMethods := compression == 0 && filtering == 0 && interlacing <= 1
	if !validSize || !h.valid() || !knownMethods {
		return header{}, nil, damaged(errors.New("its header has values that PNG does not allow"))
	}
	return h, rest, nil
}

// readChunks reads all that follows the header. It keeps what a tile needs, and appends the compressed pixels to a buffer.
func (r *raster) readChunks(data, compressed []byte) ([]byte, error) {
	for {
		c, rest, err := nextChunk(data)
		if err != nil {
			return nil, err
		}
		data = rest
		switch c.name() {
		case "IDAT":
			compressed = append(compressed, c.body()...)
		case "PLTE":
			r.palette = bytes.Clone(c.body())
		case "tRNS":
			r.transparency = bytes.Clone(c.body())
		case "gAMA", "cHRM", "sRGB", "iCCP", "cICP":
			if len(r.colorSpace)+len(c) > maxColorSpace {
				return nil, fmt.Errorf("its colour profile is over the limit of %d KiB", maxColorSpace>>10)
			}
			r.colorSpace = append(r.colorSpace, c...)
		case "IEND":
			return compressed, r.checkColors()
		default:
			if c.isCritical() {
				return nil, fmt.Errorf("it has an unexpected %q chunk", c.name())
			}
		}
	}
}

// checkColors also drops what has no meaning for the colour type, so that it reaches no tile.
func (r *raster) checkColors() error {
	switch r.color {
	case indexed:
		count := len(r.palette) / 3
		if count == 0 || count > 1<<r.depth || len(r.palette)%3 != 0 {
			return errors.New("its palette is missing or has the wrong length")
		}
		r.transparency = r.transparency[:min(len(r.transparency), count)]
		return nil
	case gray, rgb:
		if r.transparency != nil && len(r.transparency) != 2*r.samples() {
			return errors.New("its transparent colour has the wrong length")
		}
	default:
		r.transparency = nil
	}
	r.palette = nil
	return nil
}
