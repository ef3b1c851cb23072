package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"foretile/tile"
)

var zoomSpan = regexp.MustCompile(`^(\d+)(?:\s*(-|–|\.\.)\s*(\d*))?$`)

// parseZoom reads an inclusive span of levels: 3-9, 5 for one level, or 12- for all from 12.
func parseZoom(text string) (minZoom, maxZoom uint8, err error) {
	match := zoomSpan.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil {
		return 0, 0, errors.New("not a zoom range: write one level, or two as in 3-9")
	}
	last := match[3]
	if match[2] == "" {
		last = match[1]
	} else if last == "" {
		last = strconv.Itoa(tile.MaxZoom)
	}
	low, lowErr := strconv.Atoi(match[1])
	high, highErr := strconv.Atoi(last)
	switch {
	case lowErr != nil || highErr != nil || max(low, high) > tile.MaxZoom:
		return 0, 0, fmt.Errorf("zoom levels go from 0 to %d", tile.MaxZoom)
	case low > high:
		return 0, 0, fmt.Errorf("the zoom range is backwards: write %d-%d", high, low)
	}
	return uint8(low), uint8(high), nil
}

func formatZoom(minZoom, maxZoom uint8) string {
	if minZoom == maxZoom {
		return fmt.Sprint(minZoom)
	}
	return fmt.Sprintf("%d-%d", minZoom, maxZoom)
}

// zoomRange is a layer's zoom: 0-18 or [0, 18].
type zoomRange struct{ layer *LayerSettings }

func (z zoomRange) read(r *reader, path string, n *yaml.Node) {
	r.readJoined(path, n, "-", func(text string) (err error) {
		z.layer.MinZoom, z.layer.MaxZoom, err = parseZoom(text)
		return err
	})
}

func (z zoomRange) show(v view, path string) *yaml.Node {
	return v.scalar(path, formatZoom(z.layer.MinZoom, z.layer.MaxZoom), nil)
}

// ttlByZoom is one lifetime, or a mapping from zoom ranges to lifetimes.
type ttlByZoom struct{ target *[]ZoomTTL }

func (t ttlByZoom) read(r *reader, path string, n *yaml.Node) {
	required := lifetime
	required.required = true
	if n.Kind != yaml.MappingNode {
		*t.target = []ZoomTTL{{MaxZoom: tile.MaxZoom}}
		one(&(*t.target)[0].TTL, required).read(r, spanPath(path, (*t.target)[0]), n)
		return
	}
	var spans []ZoomTTL
	for _, e := range r.entries(path, n, strings.TrimSpace) {
		var span ZoomTTL
		var err error
		if span.MinZoom, span.MaxZoom, err = parseZoom(e.name); err != nil {
			r.fail(e.safePath(path), e.key, "%v", err)
			continue
		}
		for _, other := range spans {
			if span.MinZoom <= other.MaxZoom && other.MinZoom <= span.MaxZoom {
				r.fail(child(path, e.name), e.key, "overlaps %s: ranges include both ends, so write them as in 0-10 and 11-22", formatZoom(other.MinZoom, other.MaxZoom))
				break
			}
		}
		one(&span.TTL, required).read(r, spanPath(path, span), e.value)
		spans = append(spans, span)
	}
	slices.SortFunc(spans, func(a, b ZoomTTL) int { return int(a.MinZoom) - int(b.MinZoom) })
	*t.target = spans
}

func spanPath(path string, span ZoomTTL) string {
	if span.MinZoom == 0 && span.MaxZoom == tile.MaxZoom {
		return path
	}
	return child(path, formatZoom(span.MinZoom, span.MaxZoom))
}

func (t ttlByZoom) show(v view, path string) *yaml.Node {
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for _, span := range *t.target {
		shown := one(&span.TTL, lifetime).show(v, spanPath(path, span))
		if spanPath(path, span) == path {
			return shown
		}
		addEntry(mapping, formatZoom(span.MinZoom, span.MaxZoom), shown)
	}
	return unlessEmpty(mapping)
}
