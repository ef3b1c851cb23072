package originwrites

import (
	"context"
	"fmt"
	"math"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"foretile/test/rig"
	"foretile/tile"
)

const (
	success  = `<wfs:WFS_TransactionResponse><wfs:InsertResult><ogc:FeatureId fid="none"/></wfs:InsertResult><wfs:TransactionResult><wfs:Status><wfs:SUCCESS/></wfs:Status></wfs:TransactionResult></wfs:WFS_TransactionResponse>`
	point    = `<gml:Point srsName="EPSG:4326"><gml:pos>1 2</gml:pos></gml:Point>`
	envelope = `<gml:Envelope srsName="EPSG:4326"><gml:lowerCorner>3 4</gml:lowerCorner><gml:upperCorner>5 6</gml:upperCorner></gml:Envelope>`
	within   = `<Within><PropertyName>geom</PropertyName>` + envelope + `</Within>`
	atPoint  = "topp:mines 4326{1 2 1 2}+7"
	allMines = "topp:mines *"
)

func wrap(actions string) string { return "<wfs:Transaction>" + actions + "</wfs:Transaction>" }

func insert(typeName, geometry string) string {
	return fmt.Sprintf("<wfs:Insert><%s><pos>9 9</pos><geom>%s</geom></%[1]s></wfs:Insert>", typeName, geometry)
}

func summary(inserted, updated, deleted int) string {
	return fmt.Sprintf("<TransactionResponse><TransactionSummary><totalInserted>%d</totalInserted><totalUpdated>%d</totalUpdated>"+
		"<TotalDeleted> %d </TotalDeleted></TransactionSummary></TransactionResponse>", inserted, updated, deleted)
}

// geometries have the boxes that they purge at GeoServer.
var geometries = map[string]string{
	`<Point srsName="http://www.opengis.net/gml/srs/epsg.xml#4326"><coordinates>1,2,300</coordinates></Point>`:               "4326{1 2 1 2}+7",
	`<Point srsName="EPSG:900913"><coord><X>1e3</X><Y> 2 </Y><Z>3</Z></coord></Point>`:                                       "3857{1000 2 1000 2}+7",
	`<LineString srsName="EPSG:3857"><coordinates decimal="," cs=" " ts=";">1,5 2; 3 -4,5</coordinates></LineString>`:        "3857{1.5 -4.5 3 2}+7",
	`<Point srsName="urn:ogc:def:crs:EPSG::4326"><pos>1 2</pos></Point>`:                                                     "4326{2 1 2 1}+7",
	`<Point srsName="urn:x-ogc:def:crs:EPSG:6.11:4258"><pos>1 2 3</pos></Point>`:                                             "4258{2 1 2 1}+7",
	`<Point srsName="http://www.opengis.net/def/crs/EPSG/0/2180"><pos>1 2</pos></Point>`:                                     "2180{2 1 2 1}+7",
	`<Point srsName="urn:ogc:def:crs:OGC:1.3:CRS84"><pos>1 2</pos></Point>`:                                                  "4326{1 2 1 2}+7",
	`<Point srsName="urn:ogc:def:crs:EPSG::25832"><pos>1 2</pos></Point>`:                                                    "25832{1 2 1 2}+7",
	`<Point srsName="urn:ogc:def:crs:EPSG::5514"><pos>1 2</pos></Point>`:                                                     "5514{1 2 1 2}+7 5514{2 1 2 1}+7",
	`<Curve srsName="EPSG:4326" srsDimension="3"><s><posList>1 2 99 3<!-- -->0 <![CDATA[4]]> 99</posList></s></Curve>`:       "4326{1 2 30 4}+7",
	`<MultiPoint srsName="EPSG:4326"><m><Point><pos>1 2</pos></Point></m><m><Point><pos>-3 4</pos></Point></m></MultiPoint>`: "4326{-3 2 1 4}+7",
	`<LineString srsName="EPSG:4326"><posList>179 1 -179 2</posList></LineString>`:                                           "4326{-180 1 180 2}+7",
	`<Point><pos>1 2</pos></Point>`:                                                                                     "*",
	`<Point srsName="EPSG:4326"><pos>1 NaN</pos></Point>`:                                                               "*",
	`<Point srsName="EPSG:4326"><pos>1e300 2</pos></Point>`:                                                             "*",
	`<LineString srsName="EPSG:4326"><posList>1 2 3</posList></LineString>`:                                             "*",
	`<LineString srsName="EPSG:4326"><posList srsDimension="0">1 2</posList></LineString>`:                              "*",
	`<Curve srsName="EPSG:4326"><segments><ArcString><posList>0 0 1 1 2 0</posList></ArcString></segments></Curve>`:     "*",
	`<MultiPoint srsName="EPSG:4326"><m><Point><pos>1 2</pos></Point></m><m xlink:href="#p"/></MultiPoint>`:             "*",
	`<Multi srsName="EPSG:4326"><Point><pos>1 2</pos></Point><Point srsName="EPSG:3857"><pos>1 2</pos></Point></Multi>`: "*",
	`POINT(1 2)`: "*",
}

func TestInsertsPurgeTheirGeometry(t *testing.T) {
	b := newFixture(t)
	for geometry, want := range geometries {
		b.expect(t, "POST wfs", wrap(insert("topp:mines", geometry)), success, "topp:mines "+want)
	}
}

func TestAxesAreReadBothWaysAtOtherServers(t *testing.T) {
	for srsName, want := range map[string]int{"EPSG:4326": 2, "urn:ogc:def:crs:EPSG::4326": 2, "EPSG:5514": 2, "CRS:84": 1, "urn:ogc:def:crs:EPSG::3857": 1} {
		e := extent{srsName: srsName, box: tile.Box{West: 1, South: 2, East: 1, North: 2}, hasBox: true}
		if _, readings := e.place(false); len(readings) != want {
			t.Errorf("%s: %v", srsName, readings)
		}
	}
}

func TestActions(t *testing.T) {
	b := newFixture(t)
	const bare = `<topp:mines><gml:boundedBy>` + envelope + `</gml:boundedBy><geom><Point><pos>1 2</pos></Point></geom></topp:mines>`
	remove := func(filter string) string {
		return `<Delete typeName="topp:mines"><Filter>` + filter + `</Filter></Delete>`
	}
	update := func(value, filter string) string {
		return `<Update typeName="topp:mines"><Property><Name>a</Name><Value>` + value + `</Value></Property><Filter>` + filter + `</Filter></Update>`
	}
	replace := func(filter string) string {
		return `<Replace srsName="EPSG:4326">` + bare + `<fes:Filter>` + filter + `</fes:Filter></Replace>`
	}
	const byID, inEnvelope, both = `<FeatureId fid="mines.1"/>`, "topp:mines 4326{3 4 5 6}+7", atPoint + " 4326{3 4 5 6}+7"
	for actions, want := range map[string]string{
		`<Insert srsName="EPSG:4326">` + bare + `</Insert>`:                                                                       atPoint,
		`<Insert srsName="EPSG:4326"><FeatureCollection><featureMember>` + bare + `</featureMember></FeatureCollection></Insert>`: atPoint,
		insert("topp:mines", point) + insert("topp:states", point):                                                                atPoint + "; topp:states 4326{1 2 1 2}+64",
		insert("topp:mines", point) + remove(byID):                                                                                allMines,
		remove(within): inEnvelope,
		remove("<And><PropertyIsNull/>" + within + "</And>"):                          inEnvelope,
		remove("<Or><PropertyIsNull/>" + within + "</Or>"):                            allMines,
		remove("<Not>" + within + "</Not>"):                                           allMines,
		remove("<BBOX><PropertyName>geom</PropertyName>" + envelope + "</BBOX>"):      allMines,
		remove("<Within>" + envelope + "<ValueReference>g</ValueReference></Within>"): allMines,
		update(point, byID):          allMines,
		update("text", within):       inEnvelope,
		update(point, within):        both,
		update("POINT(8 9)", within): allMines,
		replace(byID):                allMines,
		replace(within):              both,
		`<Native safeToIgnore="true"/><LockId>1</LockId>`: "",
	} {
		b.expect(t, "POST wfs", wrap(actions), success, want)
	}
	b.expect(t, "POST wfs", `<s:Envelope><s:Header/><s:Body><Transaction srsName="EPSG:4326"><Insert>`+bare+`</Insert></Transaction></s:Body></s:Envelope>`,
		"<s:Envelope><s:Body>"+summary(1, 0, 0)+"</s:Body></s:Envelope>", atPoint)
	b.expect(t, "GET wfs?Request=transaction&OPERATION=DELETE&TYPENAME=topp:mines,states", "", success, allMines+"; topp:states *")
	b.expect(t, "POST ows", "request=Transaction&operation=Delete&featureid=mines.1,ch.example.parks.2", success, "ch.example.parks *; "+allMines)
	b.expect(t, "POST wfs", "<GetFeature/>", success, "")
}

func TestTypesFindTheirLayers(t *testing.T) {
	b := newFixture(t)
	for _, c := range []struct{ path, typeName, want string }{
		{"wfs", "topp:roads", "topp:roads *"},
		{"wfs", "feature:roads", "tiger:roads *; topp:roads *"},
		{"wfs", "roads", "tiger:roads *; topp:roads *"},
		{"tiger/wfs", "topp:roads", "tiger:roads *"},
		{"topp/roads/ows;jsessionid=1", "roads", "topp:roads *"},
		{"wfs", "Straßen_2", "Straßen 2 *"},
		{"wfs", "topp:unlisted", ""},
	} {
		b.expect(t, "POST "+c.path, wrap(`<Delete typeName="`+c.typeName+`"/>`), success, c.want)
	}
	grouped := newFixture(t, rig.GeoLayer{Name: "basemap", Single: true})
	grouped.expect(t, "POST wfs", wrap(insert("topp:mines", point)), success, "basemap 4326{1 2 1 2}+64 verify; "+atPoint)
	grouped.expect(t, "POST wfs", wrap(`<Delete typeName="topp:unlisted"/>`), success, "basemap * verify")
}

func TestEncodings(t *testing.T) {
	b := newFixture(t)
	declared := func(name string) string {
		return `<?xml version="1.0" encoding="` + name + `"?>` + wrap(`<Delete typeName="Straßen 2"/>`)
	}
	latin, _ := charmap.ISO8859_1.NewEncoder().String(declared("ISO-8859-1"))
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(declared("UTF-16"))
	for _, body := range []string{latin, wide, "\uFEFF\n" + declared("utf-8")} {
		b.expect(t, "POST wfs", body, success, "Straßen 2 *")
	}
}

func TestAnswersSayWhatWasDone(t *testing.T) {
	b := newFixture(t)
	request := wrap(insert("topp:mines", point) + `<Delete typeName="topp:states"/>`)
	const both = atPoint + "; topp:states *"
	for answer, want := range map[string]string{
		summary(1, 0, 2):             both,
		summary(1, 0, 0):             atPoint,
		summary(0, 3, 0):             both,
		summary(0, 0, 0):             "",
		"<wfs:TransactionResponse/>": both,
		strings.Replace(success, "SUCCESS", "PARTIAL", 1): both,
		strings.Replace(success, "SUCCESS", "FAILED", 1):  "",
		strings.Replace(success, "SUCCESS", "ERROR", 1):   "",
		"<TransactionResponse><TransactionSu":             both,
		"<ows:ExceptionReport>" + success:                 "",
		"<ServiceExceptionReport/>":                       "",
		"<!DOCTYPE html><html><body>Log in":               "",
		"OK":                                              "",
		"":                                                "",
	} {
		b.expect(t, "POST wfs", request, answer, want)
	}
}

func TestWhatCannotBeReadPurgesEveryLayer(t *testing.T) {
	b := newFixture(t)
	var manyTypes strings.Builder
	for i := range maxTargets + 1 {
		fmt.Fprintf(&manyTypes, `<Delete typeName="t%d"/>`, i)
	}
	for _, body := range []string{
		"\x1f\x8b gzip",
		`<?xml version="1.0" encoding="unheard-of"?>` + wrap(""),
		wrap("&entity;"),
		wrap(strings.Repeat("<a>", maxDepth) + strings.Repeat("</a>", maxDepth)),
		wrap("<a" + strings.Repeat(` b=""`, 2*maxAttributes) + "/>"),
		wrap(strings.Repeat("x", maxToken+smallToken)),
		wrap(`<Delete typeName="` + strings.Repeat("x", maxTypeName+1) + `"/>`),
		wrap(manyTypes.String()),
		"request=Transaction&operation=Delete&featureid=" + strings.Repeat("mines.1,", maxShortBody/8) + "roads.1",
	} {
		b.expect(t, "POST wfs", body, summary(0, 0, 1), b.everyLayer("*"))
		b.expect(t, "POST wfs", body, success, b.everyLayer("* soft"))
		b.expect(t, "POST wfs", body, summary(0, 0, 0), "")
	}
}

func read(body string) *transaction {
	t, _ := readPosted(context.Background(), httptest.NewRequest("POST", "/wfs", nil), strings.NewReader(body), true).(*transaction)
	return t
}

func TestManyInsertsMakeFewBoxesThatHoldThemAll(t *testing.T) {
	var actions strings.Builder
	at := func(i int) (x, y float64) { return float64(i * 7919 % 10007), float64(i * 104729 % 9973) }
	const count = 10_000
	for i := range count {
		x, y := at(i)
		actions.WriteString(insert("mines", fmt.Sprintf(`<Point srsName="EPSG:3857"><pos>%v %v</pos></Point>`, x, y)))
	}
	all := read(wrap(actions.String())).touched[target{"Insert", "mines", tile.Mercator}]
	if len(all) > maxBoxes {
		t.Errorf("%d boxes", len(all))
	}
	for i := range count {
		x, y := at(i)
		if !slices.ContainsFunc(all, func(b tile.Box) bool { return b.West <= x && x <= b.East && b.South <= y && y <= b.North }) {
			t.Fatalf("no box holds %v %v", x, y)
		}
	}
}

func FuzzTransaction(f *testing.F) {
	for geometry := range geometries {
		f.Add(wrap(insert("topp:mines", geometry)+`<Update typeName="a"><Filter>`+within+`</Filter></Update>`), success)
	}
	f.Add("<Envelope><Body>"+wrap("<Replace><a/></Replace>"), summary(1, 0, 2))
	f.Fuzz(func(t *testing.T, request, answer string) {
		got := read(request)
		if got == nil {
			return
		}
		if got.accepted(strings.NewReader(answer)) && got.suspected {
			t.Error("an accepted transaction would purge nothing")
		}
		for key, all := range got.touched {
			if (key.crs == "") != (len(all) == 0) || len(all) > maxBoxes || len(got.touched) > maxTargets {
				t.Errorf("%v has %d boxes", key, len(all))
			}
			for _, b := range all {
				if !(b.West <= b.East && b.South <= b.North) || math.IsInf(b.East-b.West+b.North-b.South, 0) {
					t.Errorf("%v has %v", key, b)
				}
			}
		}
	})
}

func BenchmarkReadingATransaction(b *testing.B) {
	line := `<LineString srsName="EPSG:3857"><posList>` + strings.Repeat("1234567.891 5678901.234 ", 20) + `</posList></LineString>`
	body := wrap(strings.Repeat(insert("topp:roads", line), 10_000))
	b.SetBytes(int64(len(body)))
	for b.Loop() {
		read(body)
	}
}
