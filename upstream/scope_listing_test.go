package upstream

import (
	"slices"
	"testing"
)

func TestTheRootListsEveryOriginsLayersInOrder(t *testing.T) {
	const tiles = `"http://gis.test/{z}/{x}/{y}.png"`
	c := open(t, "origins: {b: "+tiles+", b-2: "+tiles+", d: "+tiles+"}\nlayers: {a: "+tiles+", c: "+tiles+", e: "+tiles+"}", Options{})
	var names []string
	for _, layer := range c.Layers() {
		names = append(names, layer.Name)
		if c.Layer(layer.Name) != layer {
			t.Errorf("%s is listed, but not found", layer.Name)
		}
	}
	if want := []string{"a", "b-2/default", "b/default", "c", "d/default", "e"}; !slices.Equal(names, want) {
		t.Errorf("got %q, want %q", names, want)
	}
	if c.Layer("b") != nil || c.Layer("b/a") != nil || c.Default() != nil {
		t.Error("a layer is found under a name that it does not have")
	}
}
