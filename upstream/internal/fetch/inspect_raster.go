package fetch

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
)

func rasterType(content []byte) string {
	switch {
	case bytes.HasPrefix(content, []byte("\x89PNG\r\n\x1a\n")):
		return "image/png"
	case bytes.HasPrefix(content, []byte("\xff\xd8\xff")):
		return "image/jpeg"
	case bytes.HasPrefix(content, []byte("GIF8")):
		return "image/gif"
	case len(content) >= 12 && string(content[:4]) == "RIFF" && string(content[8:12]) == "WEBP":
		return "image/webp"
	}
	return ""
}

// isWholeRaster looks for the format's own end mark, since an origin may have
// stored a cut file and send it with a correct length.
func isWholeRaster(content []byte, format string, framed bool) bool {
	switch format {
	case "image/png":
		const headerEnd = 33
		if framed && len(content) > headerEnd && string(content[12:16]) != "IHDR" {
			return true // a vendor's variant, whose layout we cannot judge
		}
		end := bytes.LastIndex(content, []byte("IEND"))
		return end >= 0 && end+len("IEND")+crc32.Size <= len(content)
	case "image/jpeg":
		// An embedded thumbnail has an end mark too, so look after the last scan's start.
		return bytes.Contains(content[max(bytes.LastIndex(content, []byte("\xff\xda")), 0):], []byte("\xff\xd9"))
	case "image/webp":
		return uint64(binary.LittleEndian.Uint32(content[4:]))+8 <= uint64(len(content))
	}
	return bytes.HasSuffix(bytes.TrimRight(content, "\x00\r\n"), []byte(";"))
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
