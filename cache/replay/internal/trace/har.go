package trace

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// maxHARValue bounds one entry, with its bodies, and each other member of the log. A whole file has no bound.
const maxHARValue = 64 << 20

var errHARValueTooLarge = errors.New("over 64 MiB in one piece: export the HAR without response bodies, or with only the tile requests")

// harStart asks for a member of HAR's log object, since lines of other logs also start with {"log":.
var harStart = regexp.MustCompile(`(?m)^\s*\{\s*"log"\s*:\s*\{\s*"(version|creator|browser|pages|entries|comment|_\w+)"`)

// findHAR reports whether the text is a HAR file, and if so drops any title before it.
func findHAR(text *bufio.Reader) bool {
	start, _ := text.Peek(1024) // an error comes again with the next read
	at := harStart.FindIndex(start)
	if at != nil {
		_, _ = text.Discard(at[0])
	}
	return at != nil
}

// readHAR gives the tile requests of a HAR file to the sorter. It holds one entry at a time.
func (r *Reader) readHAR(text io.Reader) error {
	r.sorting = true
	d := &harDecoder{in: text}
	d.Decoder = json.NewDecoder(d)
	var browser uint64
	entries := 0
	readEntry := func() error {
		var entry harEntry
		err := d.Decode(&entry)
		if _, wrongType := errors.AsType[*json.UnmarshalTypeError](err); err != nil && !wrongType {
			return err
		}
		entries++
		if browser == 0 { // a file is one client, and another file is another
			browser = xxhash.Sum64String(entry.StartedDateTime)
		}
		request, why := Request{}, badEntry
		if err == nil {
			request, why = r.parseEntry(&entry, browser)
		}
		if why != accepted {
			r.skip(why, entries)
			return nil
		}
		return r.sorter.add(request)
	}
	err := d.member("log", func() error {
		return d.member("entries", func() error { return d.each('[', readEntry) })
	})
	if err != nil {
		return fmt.Errorf("after %d HAR entries: %w", entries, explainHARError(err))
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return cmp.Or(d.err, errors.New("text follows the end of the HAR: give each HAR a file of its own"))
	}
	return nil
}

func explainHARError(err error) error {
	syntax, isSyntax := errors.AsType[*json.SyntaxError](err)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the file is cut short: export it again")
	case isSyntax && strings.Contains(syntax.Error(), "max depth"):
		return errors.New("the JSON is nested over 10,000 deep") // encoding/json's own limit
	case isSyntax:
		return fmt.Errorf("malformed JSON: %w", err)
	}
	return err
}

// harDecoder walks the outer levels of a HAR file, and bounds what its Decoder may buffer.
type harDecoder struct {
	*json.Decoder
	in   io.Reader
	read int64
	err  error // from in
}

// Read is for the Decoder. It fills p, since the Decoder scans white space again after each read.
func (d *harDecoder) Read(p []byte) (n int, err error) {
	room := maxHARValue - (d.read - d.InputOffset())
	if room <= 0 {
		return 0, errHARValueTooLarge
	}
	n, err = io.ReadFull(d.in, p[:min(int64(len(p)), room)])
	d.read += int64(n)
	if n > 0 {
		return n, nil // an error comes again with the next read
	}
	if !errors.Is(err, io.EOF) {
		d.err = err
	}
	return 0, err
}

// each calls visit to read each item of the array or object that comes next.
func (d *harDecoder) each(opening json.Delim, visit func() error) error {
	token, err := d.Token()
	if err != nil {
		return err
	}
	if token != opening {
		return errors.New("log.entries is not a list")
	}
	for d.More() {
		if err := visit(); err != nil {
			return err
		}
	}
	_, err = d.Token()
	return err
}

// member calls visit to read one member of the object that comes next, and passes over the others.
func (d *harDecoder) member(name string, visit func() error) error {
	return d.each('{', func() error {
		token, err := d.Token()
		switch {
		case err != nil:
			return err
		case token == name:
			return visit()
		}
		return d.Decode(new(json.RawMessage))
	})
}
