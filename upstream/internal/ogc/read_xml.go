package ogc

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding"
)

// declaredCharset leaves out the UTF labels. Those are settled by a byte order mark, and servers misstate them.
var declaredCharset = regexp.MustCompile(`^\s*<\?xml[^>]*encoding=["']([^uU"'][\w.:-]*)|^`)

// encodingOf follows a body's byte order mark, else its XML declaration, else takes it for UTF-8.
func encodingOf(body []byte) (_ encoding.Encoding, name string) {
	from, name, _ := charset.DetermineEncoding(body, "text/xml; charset="+cmp.Or(string(declaredCharset.FindSubmatch(body)[1]), "utf-8"))
	return from, name
}

func toUTF8(body []byte) []byte {
	from, _ := encodingOf(body)
	text, _ := from.NewDecoder().Bytes(body) // decoders replace what they cannot read
	return bytes.TrimLeft(text, "\uFEFF \t\r\n")
}

var controlReference = regexp.MustCompile(`&#(?:x0*1?[[:xdigit:]]|0*(?:[12]?\d|3[01]));`)

// blankControls turns into spaces the control characters that XML forbids, which get into
// abstracts that were pasted from a word processor.
func blankControls(text []byte) []byte {
	isControl := func(r rune) bool { return r < ' ' && r != '\t' && r != '\r' && r != '\n' }
	if !bytes.ContainsFunc(text, isControl) && !controlReference.Match(text) { // which saves two copies
		return text
	}
	return bytes.Map(func(r rune) rune {
		if isControl(r) {
			return ' '
		}
		return r
	}, controlReference.ReplaceAll(text, []byte(" ")))
}

func newDecoder(text []byte) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.Strict = false // real documents hold bare & and HTML entities
	decoder.Entity = xml.HTMLEntity
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil } // toUTF8 has converted it
	return decoder
}

func decodeXML(text []byte, into any) error {
	return xml.NewTokenDecoder(&boundedTokens{decoder: newDecoder(blankControls(text))}).Decode(into)
}

// boundedTokens enforces the limits of nesting and of the number of elements.
type boundedTokens struct {
	decoder  *xml.Decoder
	open     []string
	elements int
}

func (b *boundedTokens) Token() (xml.Token, error) {
	token, err := b.decoder.RawToken()
	if errors.Is(err, io.EOF) && len(b.open) > 0 {
		return nil, fmt.Errorf("it ends inside <%.40s>, so it was cut short", b.open[len(b.open)-1])
	}
	switch element := token.(type) {
	case xml.StartElement:
		b.open = append(b.open, element.Name.Local)
		if len(b.open) > maxDepth {
			return nil, fmt.Errorf("its elements are nested more than %d deep", maxDepth)
		}
		b.elements++
		if b.elements > maxElements {
			return nil, fmt.Errorf("it has more than %d elements", maxElements)
		}
	case xml.EndElement:
		if len(b.open) == 0 || b.open[len(b.open)-1] != element.Name.Local {
			line, _ := b.decoder.InputPos()
			return nil, fmt.Errorf("</%.40s> on line %d does not match the open element", element.Name.Local, line)
		}
		b.open = b.open[:len(b.open)-1]
	}
	return token, err
}

// text is an element's content without the space around it.
type text string

func (t *text) UnmarshalText(content []byte) error {
	*t = text(strings.TrimSpace(string(content)))
	return nil
}

type href struct {
	URL string `xml:"href,attr"`
}

// editText applies an edit of ASCII text to a body in any encoding.
func editText(body []byte, edit func([]byte) []byte) []byte {
	utf16, name := encodingOf(body)
	if !strings.HasPrefix(name, "utf-16") {
		return edit(body)
	}
	text, _ := utf16.NewDecoder().Bytes(body) // both directions replace what they cannot convert
	body, _ = utf16.NewEncoder().Bytes(edit(text))
	return body
}
