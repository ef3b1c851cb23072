package config

import (
	"slices"
	"strings"
	"testing"
)

// A config that was written before a setting existed may have a layer of that name.
func TestALayerMayBeNamedLikeANewerSetting(t *testing.T) {
	var newer []string
	for _, name := range new(LayerSettings).schema().leaves("") {
		if !slices.Contains(reservedLayerNames, name) {
			newer = append(newer, name)
		}
	}
	if !slices.Contains(newer, "grid") {
		t.Fatalf("the newer settings are %q", newer)
	}
	for _, name := range newer {
		for _, address := range []string{xyz, "${TILES}", "http://tiles/?${QUERY}", "http://tiles/%7Bz%7D/%7Bx%7D/%7By%7D.png"} {
			c := mustParse(t, "layers:\n  "+name+": "+address, "TILES", xyz, "QUERY", "q={quadkey}")
			if c.Layers[name] == nil || !strings.HasPrefix(c.Layers[name].URL, "http://tiles/") {
				t.Errorf("%s: %s gave %+v", name, address, c.Layers)
			}
		}
		if c := mustParse(t, "origin: http://gis\nlayers:\n  "+name+":"); c.Discovered[name] == nil {
			t.Errorf("%s with no settings gave %+v", name, c.Discovered)
		}
	}
}

func TestASettingBesideItsLayerIsRefused(t *testing.T) {
	for _, line := range []string{"grid: WorldCRS84Quad", "tile_size: 512", "empty_statuses: [403]", "url: " + xyz, "ttl: ${TTL}", "auth:"} {
		_, err := Parse("test.yaml", []byte("layers:\n  a: "+xyz+"\n  "+line), environment("TTL", "1h"))
		if err == nil || !strings.HasPrefix(err.Error(), "test.yaml:3: ") || !strings.Contains(err.Error(), "this is a layer's setting") {
			t.Errorf("%s gave %v", line, err)
		}
	}
}
