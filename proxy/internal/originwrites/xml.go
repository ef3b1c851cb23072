package originwrites

import (
	"bufio"
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"foretile/internal/budget"
)

// A document may be of any length, since only one tag or text is in memory at a time.
const (
	maxDepth      = 64
	maxToken      = 16 << 20
	maxAttributes = 4096
	// smallToken is the size up to which a tag or text takes no room from the memory budget.
	smallToken = 64 << 10
	// tokenCopies allows for the decoder's buffer as it grows, and for our copy.
	tokenCopies = 4
)

// textOf returns a body without its byte order mark and leading space, and whether it starts as XML does.
func textOf(body io.Reader) (text *bufio.Reader, isXML bool) {
	text = bufio.NewReader(transform.NewReader(body, unicode.BOMOverride(transform.Nop)))
	for {
		first, err := text.ReadByte()
		if err != nil {
			return text, false
		}
		if first > ' ' {
			_ = text.UnreadByte() // which cannot fail after a read
			return text, first == '<'
		}
	}
}

// newDecoder reads what textOf has returned.
func newDecoder(text io.Reader) *xml.Decoder {
	decoder := xml.NewDecoder(text)
	decoder.CharsetReader = func(label string, input io.Reader) (io.Reader, error) {
		if strings.HasPrefix(strings.ToLower(label), "utf") { // the byte order mark has settled that
			return input, nil
		}
		return charset.NewReaderLabel(label, input)
	}
	return decoder
}

// document walks through XML as it arrives. After an error it seems to end.
type document struct {
	decoder *xml.Decoder
	input   tokenLimits
	depth   int
	err     error
	// hadBracket is set by any text with a round bracket, which may be a geometry in WKT.
	hadBracket bool
}

func newDocument(ctx context.Context, text io.Reader) *document {
	d := &document{input: tokenLimits{Reader: text, ctx: ctx, room: smallToken}}
	d.decoder = newDecoder(&d.input)
	return d
}

func (d *document) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *document) next() xml.Token {
	token, err := d.decoder.RawToken()
	d.fail(err)
	switch token := token.(type) {
	case xml.CharData:
		d.hadBracket = d.hadBracket || bytes.ContainsRune(token, '(')
	case xml.StartElement:
		d.depth++
	case xml.EndElement:
		d.depth--
	}
	if d.depth > maxDepth {
		d.fail(fmt.Errorf("its elements are nested more than %d deep", maxDepth))
	}
	return token
}

// children yields the elements in the open one, and skips whatever the caller leaves unread of each.
// An element's Name.Space is its prefix.
func (d *document) children() iter.Seq[xml.StartElement] {
	return func(yield func(xml.StartElement) bool) {
		for depth := d.depth; d.err == nil && d.depth >= depth; {
			d.input.startToken()
			child, isStart := d.next().(xml.StartElement)
			if isStart && d.err == nil && d.depth == depth+1 && !yield(child) {
				return
			}
		}
	}
}

// text reads the open element to its end, and returns the text in it.
func (d *document) text() string {
	var all strings.Builder
	d.input.startToken()
	for depth := d.depth; d.err == nil && d.depth >= depth; {
		if part, isText := d.next().(xml.CharData); isText {
			all.Write(part)
		}
	}
	return strings.TrimSpace(all.String())
}

// root opens the first element, or the first in a SOAP message's body. It has no name if there is none.
func (d *document) root() xml.StartElement {
	for element := range d.children() {
		switch element.Name.Local {
		case "Header":
		case "Envelope", "Body":
			return d.root()
		default:
			return element
		}
	}
	return xml.StartElement{}
}

func attribute(element xml.StartElement, name string) string {
	for _, a := range element.Attr {
		if a.Name.Local == name && a.Name.Space != "xmlns" {
			return a.Value
		}
	}
	return ""
}

// tokenLimits bounds what the decoder can gather for one token. It errs by the few KiB that the decoder reads ahead.
type tokenLimits struct {
	io.Reader
	ctx context.Context
	// bytes and equalSigns count what was read for the present token. There are no fewer equal signs than attributes,
	// each of which takes ten times its bytes in memory. room is how many bytes the memory budget has been asked to allow for.
	bytes, equalSigns, room int
}

func (l *tokenLimits) startToken() { l.bytes, l.equalSigns = 0, 0 }

func (l *tokenLimits) Read(p []byte) (int, error) {
	switch {
	case l.bytes > maxToken:
		return 0, fmt.Errorf("one of its texts is over %d MiB", maxToken>>20)
	case l.equalSigns > maxAttributes:
		return 0, fmt.Errorf("one of its tags has over %d attributes", maxAttributes)
	case l.bytes > l.room && !budget.TryReserve(l.ctx, int64(tokenCopies*l.room)):
		return 0, errors.New("there is no free memory for one of its texts")
	case l.bytes > l.room:
		l.room *= 2
	}
	n, err := l.Reader.Read(p)
	l.bytes, l.equalSigns = l.bytes+n, l.equalSigns+bytes.Count(p[:n], []byte("="))
	return n, err
}
