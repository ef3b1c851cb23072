// Package client holds /foretile.js, the module that docs/browser.md describes.
package client

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"regexp"
	"sync"

	"github.com/klauspost/compress/gzip"
)

//go:embed js/*.js
var sources embed.FS

// leftOut matches the lines that the joined module does without: imports, comments and blank lines. So each import
// takes one line, the files' top-level names must differ, and no file may use another's while it is being loaded.
var leftOut = regexp.MustCompile(`(?m)^(import .*| *(//|/\*\*.*\*/\r?$|/\*\*\r?$|\* |\*/?\r?$).*|\r?)\n`)

var exportKeyword = regexp.MustCompile(`(?m)^export `)

const (
	heading = "// foretile's browser client. docs/browser.md in its repository describes it.\n"
	exports = "export { leaflet, maplibre, openlayers };\n"
)

// A File is the module in one encoding.
type File struct {
	Body []byte
	ETag string
}

// Module returns the files of js/ as one ES module, plain and gzipped.
var Module = sync.OnceValues(func() (plain, gzipped File) {
	text := []byte(heading)
	names, _ := fs.Glob(sources, "js/*.js")
	for _, name := range names {
		source, _ := sources.ReadFile(name)
		text = append(text, exportKeyword.ReplaceAll(leftOut.ReplaceAll(source, nil), nil)...)
	}
	text = append(text, exports...)

	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	_, _ = w.Write(text)
	_ = w.Close()
	digest := sha256.Sum256(text)
	return File{text, fmt.Sprintf(`"%x-plain"`, digest[:8])}, File{packed.Bytes(), fmt.Sprintf(`"%x"`, digest[:8])}
})
