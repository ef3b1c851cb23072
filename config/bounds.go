package config

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"foretile/tile"
)

// bounds is a box in degrees: [W, S, E, N] or W,S,E,N.
type bounds struct{ target *tile.Box }

func (b bounds) read(r *reader, path string, n *yaml.Node) {
	r.readJoined(path, n, ",", func(text string) (err error) {
		*b.target, err = parseBounds(text)
		return err
	})
}

// parseNumbers returns nil unless the text is all numbers.
func parseNumbers(text string) (numbers []float64) {
	for _, field := range strings.FieldsFunc(strings.ReplaceAll(text, "−", "-"), func(c rune) bool { return c == ',' || c == ' ' || c == ';' }) {
		number, err := strconv.ParseFloat(field, 64)
		if err != nil || math.IsNaN(number) {
			return nil
		}
		numbers = append(numbers, number)
	}
	return numbers
}

func parseBounds(text string) (tile.Box, error) {
	edges := parseNumbers(text)
	if len(edges) != 4 {
		return tile.Box{}, errors.New("write four numbers with decimal points: [west, south, east, north]")
	}
	box := tile.Box{West: edges[0], South: edges[1], East: edges[2], North: edges[3]}
	switch {
	case max(math.Abs(box.West), math.Abs(box.East)) > 180 || max(math.Abs(box.South), math.Abs(box.North)) > 90:
		return box, errors.New("write degrees, not metres, as [west, south, east, north]: longitudes go to 180 and latitudes to 90")
	case box.South >= box.North || box.West == box.East:
		return box, errors.New("the box is empty: the order is [west, south, east, north]")
	}
	return box, nil
}

func (b bounds) show(v view, path string) *yaml.Node {
	return showNumbers(v, path, b.target.West, b.target.South, b.target.East, b.target.North)
}

func showNumbers(v view, path string, numbers ...float64) *yaml.Node {
	if _, fromEnvironment := v.unexpanded(path); fromEnvironment {
		return v.scalar(path, hidden, nil)
	}
	sequence := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	for _, number := range numbers {
		sequence.Content = append(sequence.Content, textNode(strconv.FormatFloat(number, 'f', -1, 64)))
	}
	return unlessEmpty(sequence)
}
