package rig

import (
	"bytes"
	"compress/zlib"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"sync"
)

const pngOverhead = 8 + 12 + 12 // the signature, and the empty filler and end chunks

// blankPixels is the compressed data of an image at one bit a pixel.
func blankPixels(width, height int) []byte {
	var data bytes.Buffer
	w := zlib.NewWriter(&data)
	_, _ = w.Write(make([]byte, height*(1+(width+7)/8)))
	_ = w.Close()
	return data.Bytes()
}

var blankTile = sync.OnceValue(func() []byte { return blankPixels(256, 256) })

// PNG returns a valid 256 px image that depends only on its arguments. It holds the label
// as text, takes its colour from it, and is padded with noise to size bytes if it is smaller.
func PNG(label string, size int) []byte { return labelledPNG(label, 256, 256, blankTile(), size) }

// SizedPNG is PNG with other sides, and no padding.
func SizedPNG(label string, width, height int) []byte {
	return labelledPNG(label, width, height, blankPixels(width, height), 0)
}

func labelledPNG(label string, width, height int, pixels []byte, size int) []byte {
	seed := sha256.Sum256([]byte(label))
	sides := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(width)), uint32(height))
	body := appendChunk(nil, "IHDR", append(sides, 1, 3, 0, 0, 0))
	body = appendChunk(body, "PLTE", seed[:3])
	body = appendChunk(body, "tEXt", []byte("Title\x00"+label))
	body = appendChunk(body, "IDAT", pixels)
	noise := make([]byte, max(0, size-len(body)-pngOverhead))
	_, _ = rand.NewChaCha8(seed).Read(noise)
	image := append(make([]byte, 0, len(body)+len(noise)+pngOverhead), "\x89PNG\r\n\x1a\n"...)
	return appendChunk(appendChunk(append(image, body...), "fiLl", noise), "IEND", nil)
}

// PNGLabel returns the label of an image from PNG, or "" for anything else.
func PNGLabel(image []byte) string {
	const marker = "tEXtTitle\x00"
	at := bytes.Index(image, []byte(marker))
	if at < 4 {
		return ""
	}
	start, end := at+len(marker), at+4+int(binary.BigEndian.Uint32(image[at-4:]))
	if end < start || end > len(image) {
		return ""
	}
	return string(image[start:end])
}

func appendChunk(dst []byte, kind string, data []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(data)))
	start := len(dst)
	dst = append(append(dst, kind...), data...)
	return binary.BigEndian.AppendUint32(dst, crc32.ChecksumIEEE(dst[start:]))
}
