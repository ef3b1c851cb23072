package publichost

import "testing"

func TestHosts(t *testing.T) {
	for host, want := range map[string][2]bool{
		"tile.openstreetmap.org": {true, true}, "B.tile.openstreetmap.org.:443": {true, true}, "a.tile.osm.org": {true, true},
		"tile.openstreetmap.de": {true, false}, "mt0.googleapis.com": {true, false},
		"storage.googleapis.com": {}, "tile.openstreetmap.org.example.com": {}, "notosm.org": {}, "127.0.0.1:80": {},
	} {
		if got := [2]bool{Is(host), IsOpenStreetMap(host)}; got != want {
			t.Errorf("%s: got %v, want %v", host, got, want)
		}
	}
}
