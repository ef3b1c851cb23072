package area

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"foretile/internal/textfile"
	"foretile/tile"
)

const maxListed = 1_000_000

var (
	errTooManyTiles = fmt.Errorf("the list has more than %d tiles; split it", maxListed)
	// tileLike tells a damaged entry from a title or a column heading.
	tileLike = regexp.MustCompile(`^[-+]?\d|\d\s*/\s*\d`)
)

// TileList is web-mercator tiles. In JSON it is an array of "z/x/y".
type TileList []tile.Coord

// ReadTileList reads an expiry list: one z/x/y a line. Blank lines, # comments, a heading
// and a column of remarks are passed over. An empty file gives an empty list that is not nil.
func ReadTileList(file []byte) (TileList, error) {
	text, err := textfile.Decode(file)
	if err != nil {
		return nil, err
	}
	list, number := TileList{}, 0
	var heading error // a fault after all, if no tile follows
	for line := range strings.Lines(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text))) {
		number++
		if line = trimLine(line); line == "" {
			continue
		}
		c, err := parseTile(withoutRemark(line))
		switch {
		case err == nil && len(list) == maxListed:
			return nil, errTooManyTiles
		case err == nil:
			list = append(list, c)
		case len(list) > 0 || tileLike.MatchString(line):
			return nil, fmt.Errorf("line %d: %w", number, err)
		case heading == nil:
			heading = fmt.Errorf("line %d: %w", number, err)
		}
	}
	if len(list) == 0 && heading != nil {
		return nil, heading
	}
	return list, nil
}

// ParseTileLine reads one line of an expiry list. For a blank line or a comment, listed is false and there is no error.
func ParseTileLine(line string) (c tile.Coord, listed bool, err error) {
	if line = trimLine(line); line == "" {
		return c, false, nil
	}
	c, err = parseTile(withoutRemark(line))
	return c, err == nil, err
}

// trimLine drops a comment, and what programs put round a tile: spreadsheets add quotes and empty
// columns, joined files a byte order mark or a DOS end mark, and a power cut may leave zeros.
func trimLine(line string) string {
	line, _, _ = strings.Cut(line, "#")
	return strings.Trim(line, " \t\r\n\"',;\u00a0\x1a\x00"+textfile.ByteOrderMark)
}

// withoutRemark drops further columns, unless they might be more of the number or other tiles.
func withoutRemark(line string) string {
	if i := strings.IndexAny(line, ",;\t"); i >= 0 && !tileLike.MatchString(strings.TrimLeft(line[i:], ",;\t \"'")) {
		return strings.TrimRight(line[:i], `"'`)
	}
	return line
}

func parseTile(text string) (tile.Coord, error) {
	level, rest, _ := strings.Cut(text, "/")
	column, row, _ := strings.Cut(rest, "/")
	var numbers [3]uint64
	for i, digits := range [...]string{level, column, row} {
		var err error
		if numbers[i], err = strconv.ParseUint(strings.TrimSpace(digits), 10, 64); err != nil {
			return tile.Coord{}, fmt.Errorf("%.40q is not a tile: write z/x/y, such as 14/8800/5373", text)
		}
	}
	z, x, y := numbers[0], numbers[1], numbers[2]
	if z > tile.MaxZoom {
		return tile.Coord{}, fmt.Errorf("%.40q is out of range: the deepest zoom level is %d", text, tile.MaxZoom)
	}
	if side := uint64(1) << z; x >= side || y >= side {
		return tile.Coord{}, fmt.Errorf("%.40q is out of range: x and y end at %d on level %d", text, side-1, z)
	}
	return tile.Coord{X: uint32(x), Y: uint32(y), Z: uint8(z)}, nil
}

// MarshalJSON implements json.Marshaler.
func (list TileList) MarshalJSON() ([]byte, error) {
	texts := make([]string, len(list))
	for i, c := range list {
		texts[i] = c.String()
	}
	return json.Marshal(texts)
}

// UnmarshalJSON implements json.Unmarshaler.
func (list *TileList) UnmarshalJSON(data []byte) error {
	// Counted first, since three bytes of text take sixteen once decoded.
	if bytes.Count(data, []byte(",")) >= maxListed {
		return errTooManyTiles
	}
	var texts []string
	if json.Unmarshal(data, &texts) != nil || texts == nil {
		return errors.New(`tiles must be an array of strings such as "14/8800/5373"`)
	}
	*list = make(TileList, len(texts))
	for i, text := range texts {
		var err error
		if (*list)[i], err = parseTile(text); err != nil {
			return fmt.Errorf("tiles, entry %d: %w", i+1, err)
		}
	}
	return nil
}
