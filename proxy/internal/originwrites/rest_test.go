package originwrites

import (
	"math"
	"strings"
	"testing"
)

const (
	seedPath = "POST gwc/rest/seed/topp:mines"
	bounds   = `<bounds><coords><double>1</double><double>2</double><double> 3 </double><double>4.5</double></coords></bounds>`
	levels   = `<zoomStart>3</zoomStart><zoomStop>99</zoomStop>`
	formPage = "<html><head><title>GWC Seed Form</title>"
	truncate = "<seedRequest><type>truncate</type></seedRequest>"
)

func seedXML(kind, members string) string {
	return `<?xml version="1.0" encoding="ISO-8859-1"?><seedRequest><name>topp:states</name><type>` + kind + `</type>` + members + `</seedRequest>`
}

var seedRequests = map[string]string{
	seedXML("truncate", "<gridSetId>EPSG:900913</gridSetId><srs><number>4326</number></srs>"+levels+bounds): "topp:mines 3857{1 2 3 4.5}+0 z3-18",
	seedXML("RESEED", "<srs><number>4326</number></srs>"+levels+bounds):                                     "topp:mines 4326{1 2 3 4.5}+0 z3-18",
	seedXML("reseed", "<srs><number>3857</number></srs>"+levels):                                            "topp:mines * z3-18",
	seedXML("truncate", "<srs><number>2056</number></srs>"+levels+bounds):                                   allMines,
	seedXML("truncate", "<gridSetId>other</gridSetId>"+levels+bounds):                                       allMines,
	seedXML("truncate", levels+bounds):                                                                      allMines,
	seedXML("seed", "<enumType>TRUNCATE</enumType>"):                                                        allMines,
	seedXML("seed", levels+bounds):                                                                          "",
	seedXML("delete", levels+bounds):                                                                        "",
	"<seedRequest>" + levels + "</seedRequest>":                                                             "",
	`{'seedRequest':{'bounds':{'coords':{ 'double':['-9.0','2','3','4']}},'srs':{'number':4326},'zoomStart':1,'zoomStop':12,'format':'image\/png','type':'truncate'}}}`: "topp:mines 4326{-9 2 3 4}+0 z1-12",
	`{"seedRequest":{"gridSetId":"EPSG:4326","zoomStart":"2","zoomStop":2,"type":"reseed","parameters":{"entry":{"string":["CQL_FILTER","a='b'"]}}}}`:                   "topp:mines * z2",
	`{"seedRequest":{"bounds":[1,2,3,4],"gridSetId":"EPSG:4326","type":"truncate"}}`:                                                                                    allMines,
	`{"seedRequest":{"bounds":[1,2,3,4],"type":"seed"}}`:                                                                                                                "",
	`{seedRequest:{type:truncate}}`: allMines,
	"type=truncate&gridSetId=EPSG%3A4326&zoomStart=00&zoomStop=08&minX=1&minY=2&maxX=3&maxY=4": "topp:mines 4326{1 2 3 4}+0 z0-8",
	"type=reseed&gridSetId=EPSG%3A4326&zoomStart=00&zoomStop=08&minX=&minY=&maxX=&maxY=":       "topp:mines * z0-8",
	"type=seed&minX=":            "",
	"kill_all=all&type=truncate": "",
}

func TestSeedRequests(t *testing.T) {
	b := newFixture(t)
	for body, want := range seedRequests {
		b.expect(t, seedPath+".xml", body, "", want)
	}
	b.expect(t, seedPath+".json", "<seedRequest>"+strings.Repeat(" ", maxShortBody), "", allMines)
	b.expect(t, seedPath+"?type=truncate&minX=", "", formPage, allMines)
	b.expect(t, seedPath, "type=truncate&minX=", "<html><title>Log in</title>", "")
	b.expect(t, seedPath+".xml", truncate, "<ServiceExceptionReport/>", "")
	b.expect(t, "POST gwc//rest/seed/ch.example.parks.xml;x=1", truncate, "", "ch.example.parks *")
	b.expect(t, "POST wms/gwc/rest/seed/topp:mines.xml", truncate, "", "")
}

func TestMassTruncates(t *testing.T) {
	b := newFixture(t)
	const path, layer = "POST gwc/rest/masstruncate", "<layerName>topp:mines</layerName>"
	for body, want := range map[string]string{
		"<truncateLayer>" + layer + "</truncateLayer>":                                                 allMines,
		"<truncateParameters>" + layer + "<parameters/></truncateParameters>":                          allMines,
		"<truncateOrphans>" + layer + "</truncateOrphans>":                                             allMines,
		"<truncateExtent>" + layer + "<gridSetId>EPSG:4326</gridSetId>" + bounds + "</truncateExtent>": "topp:mines 4326{1 2 3 4.5}+0 z0-18",
		`{"truncateLayer":{"layerName":"topp:mines"}}`:                                                 allMines,
		"%3CtruncateLayer%3E%3ClayerName%3Etopp:mines%3C/layerName%3E%3C/truncateLayer%3E":             allMines,
		"<truncateAll/>": b.everyLayer("*"),
		"something new":  b.everyLayer("*"),
	} {
		b.expect(t, path, body, "", want)
	}
	b.expect(t, path, "%3CtruncateAll%3E=%3C%2FtruncateAll%3E", formPage, b.everyLayer("*"))
	b.expect(t, path, "<truncateAll/>", formPage, b.everyLayer("*"))
}

func TestCatalogWrites(t *testing.T) {
	b := newFixture(t)
	const tigerAndGroups = "Straßen 2 *; atlas *; ch.example.parks *; tiger:roads *"
	for target, want := range map[string]string{
		"PUT rest/layers/topp:mines.json":                                    allMines,
		"POST rest/layers/mines/styles":                                      allMines,
		"DELETE gwc/rest/layers/topp:mines.xml":                              allMines,
		"PUT rest/workspaces/tiger/layers/roads":                             "tiger:roads *",
		"PUT rest/workspaces/default/featuretypes/roads":                     "tiger:roads *; topp:roads *",
		"DELETE rest/workspaces/topp/datastores/db/featuretypes/mines.xml":   allMines,
		"DELETE rest/workspaces/topp/coveragestores/c/coverages/mines/index": allMines,
		"PUT rest/layergroups/atlas":                                         "atlas *",
		"PUT rest/workspaces/tiger/datastores/db/file.shp":                   tigerAndGroups,
		"PUT rest/workspaces/tiger/styles/night.sld":                         tigerAndGroups,
		"DELETE rest/workspaces/tiger?recurse=true":                          tigerAndGroups,
		"PUT rest/services/wms/workspaces/tiger/settings.xml":                tigerAndGroups,
		"PUT rest/styles/night":                                              b.everyLayer("*"),
		"PUT rest/resource/styles/icon.png":                                  b.everyLayer("*"),
		"PUT rest/services/wms/settings":                                     b.everyLayer("*"),
		"POST rest/reload":                                                   b.everyLayer("*"),
		"POST rest/styles":                                                   "",
		"POST rest/workspaces":                                               "",
		"PUT rest/workspaces/default.json":                                   "",
		"POST rest/workspaces/topp/datastores":                               "",
		"POST rest/workspaces/topp/datastores/db/featuretypes.xml":           "",
		"PUT rest/security/acl/layers":                                       "",
		"GET rest/layers/topp:mines":                                         "",
		"OPTIONS rest/layers/topp:mines":                                     "",
	} {
		b.expect(t, target, "", "", want)
	}
}

func FuzzRESTRequests(f *testing.F) {
	for body := range seedRequests {
		f.Add("workspaces/topp/datastores/db/featuretypes/mines", body)
	}
	f.Fuzz(func(t *testing.T, path, body string) {
		readCatalogWrite(path)
		for _, w := range []write{readSeed("layer", path, strings.NewReader(body)), readMassTruncate(strings.NewReader(body))} {
			request, isWrite := w.(*cacheRequest)
			if !isWrite {
				continue
			}
			if b, _ := request.tiles.box(); !(b.West <= b.East && b.South <= b.North) || math.IsInf(b.East-b.West+b.North-b.South, 0) {
				t.Errorf("%v", b)
			}
		}
	})
}
