// Package client holds /foretile.js, the module that docs/edits/browser.md describes.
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

// The files become one scope, so their top-level names must differ, and none may use another's while it is being
// loaded. A breach of that, or an import of another form than this, is an error as soon as a browser loads the module.
var (
	importLine    = regexp.MustCompile(`(?m)^import \{ \w+(, \w+)* \} from '\./\w+\.js';\r?\n`)
	exportKeyword = regexp.MustCompile(`(?m)^export `)
	// A comment is left out only if it has its lines to itself. A test sees to it that no string has several lines.
	commentLines = regexp.MustCompile(`(?m)^ *(//.*|/\*([^*]|\*+[^*/])*\*+/\r?)\n`)
)

// asPart returns a file as it stands in the joined module.
func asPart(source []byte) []byte {
	for _, leftOut := range []*regexp.Regexp{commentLines, importLine, exportKeyword} {
		source = leftOut.ReplaceAll(source, nil)
	}
	return source
}

const (
	heading = "// foretile's browser client. docs/edits/browser.md in its repository describes it.\n"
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
		text = append(text, asPart(source)...)
	}
	text = append(text, exports...)

	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	_, _ = w.Write(text)
	_ = w.Close()
	digest := sha256.Sum256(text)
	return File{text, fmt.Sprintf(`"%x-plain"`, digest[:8])}, File{packed.Bytes(), fmt.Sprintf(`"%x"`, digest[:8])}
})
