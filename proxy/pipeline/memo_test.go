package pipeline

import (
	"fmt"
	"runtime"
	"testing"
	"weak"

	"foretile/upstream"
)

func TestRememberedRoutesDoNotKeepOldLayersAlive(t *testing.T) {
	p, _ := newTestProxy(t)
	var sources []weak.Pointer[upstream.Source]
	for i := range 20 {
		cfg := p.settings.Load().Config
		if err := p.catalog.Reload(cfg); err != nil {
			t.Fatal(err)
		}
		if i%2 == 0 { // otherwise only the layers change, as after a discovery
			if err := p.Reload(cfg); err != nil {
				t.Fatal(err)
			}
		}
		route := p.recall(p.settings.Load(), fmt.Sprint("/tile?L=1&X=0&Y=0&time=", i))
		sources = append(sources, weak.Make(route.source))
	}
	runtime.GC()
	for i, source := range sources {
		if alive, current := source.Value() != nil, i == len(sources)-1; alive != current {
			t.Errorf("the source of reload %d: alive is %v", i, alive)
		}
	}
}

func TestARequestFromBeforeAReloadLeavesTheMemoAlone(t *testing.T) {
	p, _ := newTestProxy(t)
	const target = "/tile?L=1&X=0&Y=0"
	old := p.settings.Load()
	if err := p.Reload(old.Config); err != nil {
		t.Fatal(err)
	}
	remembered := p.recall(p.settings.Load(), target)
	if late := p.recall(old, target); late == remembered || late.kind != tileRoute {
		t.Errorf("the late request got %+v", late)
	}
	if p.recall(p.settings.Load(), target) != remembered {
		t.Error("the route was forgotten")
	}
}
