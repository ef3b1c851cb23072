package originwrites

import (
	"strings"
	"testing"
)

func TestLayersWithAURLAtTheOrigin(t *testing.T) {
	const getMap = "?service=WMS&version=1.1.1&request=GetMap&styles=&srs=EPSG:3857&width=256&height=256&format=image/png&bbox={bbox}&LAYERS="
	const layers = `
layers:
  wms: {url: "BASE/wms` + getMap + `topp:states,topp%3Amines", edit_padding: 9}
  group: "BASE/gwc/service/tms/1.0.0/atlas@EPSG:900913@png/{z}/{x}/{-y}.png"
  hidden: "BASE/topp/wms` + getMap + `unlisted"
  other-path: "BASE2/wms` + getMap + `topp:mines"
  other-host: "http://127.0.0.1:1/geoserver/wms` + getMap + `topp:mines"
`
	for _, origin := range []string{"origin: BASE", "origins: {city: BASE}"} {
		b := fixtureOf(t, origin+layers)
		for _, c := range []struct{ target, body, want string }{
			{"POST wfs", wrap(insert("topp:mines", point)), "group 4326{1 2 1 2}+64; wms 4326{1 2 1 2}+9"},
			{"POST wfs", wrap(insert("topp:unlisted", point)), "hidden 4326{1 2 1 2}+64"},
			{"POST wfs", wrap(insert("ch.example.parks", point)), ""},
			{"POST wfs", wrap("&unreadable;"), "group * soft; hidden * soft; wms * soft"},
			{seedPath, seedXML("truncate", "<gridSetId>EPSG:4326</gridSetId>"+levels+bounds), "group 4326{1 2 3 4.5}+64; wms 4326{1 2 3 4.5}+9"},
			{"POST gwc/rest/seed/topp:unlisted", truncate, "hidden *"},
			{"POST gwc/rest/masstruncate", "<truncateAll/>", "group *; hidden *; wms *"},
			{"PUT rest/layergroups/atlas", "", "group *"},
			{"PUT rest/styles/night", "", "group *; hidden *; wms *"},
		} {
			r := b.newRecorder(t)
			_, err := r.send(answering(200, success), c.target, c.body)
			must(t, err)
			var configured []string
			for purge := range strings.SplitSeq(r.take(), "; ") {
				name, _, _ := strings.Cut(purge, " ")
				if layer := b.catalog.Layer(name); layer != nil && layer.Settings.URL != "" {
					configured = append(configured, purge)
				}
			}
			if got := strings.Join(configured, "; "); got != c.want {
				t.Errorf("%s: %s %s\n got: %s\nwant: %s", origin, c.target, c.body, got, c.want)
			}
		}
	}
}
