package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"image/png"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"foretile/cache"
	"foretile/test/rig"
	"foretile/tile"
)

// loopTile is in the middle of the map. Parcel 1 is a square in the middle of it, an eighth of its width across.
var loopTile = tile.Coord{Z: 14, X: 8802, Y: 5373}

// loopScript shows the layer with the manual's one line. It reads the map's pixels, and the browser's own list of its requests.
const loopScript = `
const place = [%v, %v];
const map = L.map('map', {fadeAnimation: false}).setView(place, 14);
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
window.ready = import(%q).then(async (foretile) => {
	const layer = foretile.leaflet(L, 'parcels').addTo(map);
	while (layer.isLoading()) await sleep(10);
	return true;
});
window.colour = () => {
	const {x, y} = map.latLngToContainerPoint(place);
	const pixel = new OffscreenCanvas(1, 1).getContext('2d');
	for (const canvas of document.querySelectorAll('#map canvas')) {
		const box = canvas.getBoundingClientRect();
		pixel.drawImage(canvas, box.x - x, box.y - y, box.width, box.height);
	}
	return '#' + [...pixel.getImageData(0, 0, 1, 1).data].slice(0, 3).map((part) => part.toString(16).padStart(2, '0')).join('');
};
window.takeRequests = () => {
	const tiles = performance.getEntriesByType('resource').flatMap(({name}) => name.match(/\d+\/\d+\/\d+(?=\?)/) ?? []);
	performance.clearResourceTimings();
	return [...new Set(tiles)];
};
window.storedTiles = async () => {
	const resultOf = (request) => new Promise((done) => request.onsuccess = () => done(request.result));
	const database = await resultOf(indexedDB.open('foretile-1'));
	const records = await resultOf(database.transaction('records').objectStore('records').getAll());
	database.close();
	return records.some((record) => record.log) ? records.filter((record) => record.body).map((record) => record.version) : [];
};`

// A wholeLoop is PostGIS, MapServer drawing from it, two proxies that share a Redis and both watch it, Varnish in front, and Chromium.
type wholeLoop struct {
	t       testing.TB
	db      *rig.Postgres
	network *rig.Relay // between the watchers and the database
	proxies []*rig.Proxy
	varnish *rig.Varnish
	page    string
	tab     context.Context
}

func startWholeLoop(t testing.TB) *wholeLoop {
	l := &wholeLoop{t: t, db: rig.StartPostgres(t), varnish: rig.NewVarnish(t)}
	mapServer, redis := l.db.StartMapServer(), rig.StartRedis(t)
	extent := tile.WebMercator.Extent(loopTile)
	x, y := (extent.West+extent.East)/2, (extent.South+extent.North)/2
	l.db.Exec(fmt.Sprintf("INSERT INTO parcels (geom) VALUES (ST_Transform(ST_Expand(ST_Point(%v, %v, 3857), %v), 4326))", x, y, (extent.East-extent.West)/16))
	if output, err := l.db.Psql(rig.Run(t, "trigger", "--table", "parcels", "--layer", "parcels").Stdout); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	l.network = rig.StartRelay(t, l.db.Addr)
	config := fmt.Sprintf("prefetch: {model: none}\nlayers: {parcels: %q}\nwatch: [{postgres: %q}]\n",
		mapServer.ParcelsTemplate(), strings.Replace(l.db.URL, l.db.Addr, l.network.Addr, 1))
	for range 2 {
		l.proxies = append(l.proxies, rig.Serve(t, config+l.varnish.Config(), "--redis", redis.URL))
	}
	l.awaitWatchers(true)
	l.varnish.Start(l.proxies...)
	lon, lat := tile.WebMercator.Unproject(x, y)
	l.page, l.tab = rig.LeafletPage(t, fmt.Sprintf(loopScript, lat, lon, l.varnish.URL+"/foretile.js")), rig.Browser(t)
	l.open(l.tab)
	return l
}

func (l *wholeLoop) awaitWatchers(healthy bool) {
	l.t.Helper()
	for _, p := range l.proxies {
		rig.Eventually(l.t, fmt.Sprint("a watcher's health to be ", healthy), func() bool { return p.Stats().Watchers[0].Healthy == healthy })
	}
}

// open loads the map in a tab, and returns the tiles that it asked for.
func (l *wholeLoop) open(tab context.Context) []string {
	l.t.Helper()
	rig.Visit(tab, l.t, l.page)
	return l.requests(tab)
}

// reload is open for F5.
func (l *wholeLoop) reload() []string {
	l.t.Helper()
	if err := chromedp.Do(l.tab, chromedp.Reload()); err != nil {
		l.t.Fatal(err)
	}
	return l.requests(l.tab)
}

func (l *wholeLoop) requests(tab context.Context) []string {
	l.t.Helper()
	return rig.Eval[[]string](tab, l.t, "ready.then(takeRequests)")
}

func (l *wholeLoop) paint(colour string) {
	l.t.Helper()
	l.db.Exec(fmt.Sprintf("UPDATE parcels SET colour = '%s' WHERE id = 1", colour))
}

func (l *wholeLoop) shown(tab context.Context) string {
	l.t.Helper()
	return rig.Eval[string](tab, l.t, "colour()")
}

func (l *wholeLoop) awaitShown(colour string) {
	l.t.Helper()
	rig.Eventually(l.t, "the map to show "+colour, func() bool { return l.shown(l.tab) == colour })
}

// awaitFirstTiles waits until the browser has stored the tiles in view, and Varnish has had the purges of the watchers' first start.
func (l *wholeLoop) awaitFirstTiles() {
	l.t.Helper()
	inView := rig.Eval[int](l.tab, l.t, "document.querySelectorAll('#map canvas').length")
	rig.Eventually(l.t, "the tiles in view to be stored", func() bool {
		stored := rig.Eval[[]int64](l.tab, l.t, "storedTiles()")
		return len(stored) == inView && slices.Min(stored) >= l.version()
	})
	for _, p := range l.proxies {
		p.AwaitCDN()
	}
	l.requests(l.tab)
}

// awaitEdit waits until each watcher has made more purges than before, and the browser has stored a tile that reflects them all.
func (l *wholeLoop) awaitEdit(purgesBefore []uint64) {
	l.t.Helper()
	for i := range l.proxies {
		rig.Eventually(l.t, "each watcher's purge", func() bool { return l.purges()[i] > purgesBefore[i] })
	}
	rig.Eventually(l.t, "the new tile to be stored", func() bool {
		return slices.Max(rig.Eval[[]int64](l.tab, l.t, "storedTiles()")) >= l.version()
	})
}

// version is the latest that either proxy has.
func (l *wholeLoop) version() (latest int64) {
	for _, p := range l.proxies {
		var changes cache.Changes
		if err := json.Unmarshal(p.Get("/parcels/changes").Body, &changes); err != nil {
			l.t.Fatal(err)
		}
		latest = max(latest, changes.Version)
	}
	return latest
}

func (l *wholeLoop) purges() (counts []uint64) {
	for _, p := range l.proxies {
		counts = append(counts, p.Stats().Watchers[0].Purges)
	}
	return counts
}

// loopColour is that of the middle of a tile.
func loopColour(t testing.TB, answer rig.Answer) string {
	t.Helper()
	picture, err := png.Decode(bytes.NewReader(answer.Body))
	if err != nil {
		t.Fatalf("%d %.200s", answer.Status, answer.Body)
	}
	red, green, blue, _ := picture.At(128, 128).RGBA()
	return fmt.Sprintf("#%02x%02x%02x", red>>8, green>>8, blue>>8)
}

func TestAnEditReachesEveryCacheAndTheOpenMap(t *testing.T) {
	t.Parallel()
	const red, green, blue, yellow = "#ff0000", "#00ff00", "#0000ff", "#ffff00"
	l := startWholeLoop(t)
	edited, far := "/parcels/"+loopTile.String()+".png", "/parcels/14/8900/5373.png"
	awaitServed := func(who string, get func(string, ...string) rig.Answer, colour string) {
		t.Helper()
		rig.Eventually(t, who+" to serve "+colour, func() bool { return loopColour(t, get(edited)) == colour })
	}
	branch := rig.Serve(t, fmt.Sprintf("layers: {parcels: {url: '%s/parcels/{z}/{x}/{y}.png', ttl: 30d}}\nwatch: [{foretile: %[1]q, layers: [parcels]}]", l.varnish.URL),
		"--disk", t.TempDir())
	rig.Eventually(t, "the branch to follow", func() bool { return branch.Stats().Watchers[0].Healthy })
	l.awaitShown(red)
	awaitServed("the branch", branch.Get, red)
	l.awaitFirstTiles()
	l.varnish.Get(far)

	before := l.purges()
	l.paint(green)
	l.awaitShown(green)
	l.awaitEdit(before)
	if asked := l.requests(l.tab); !slices.Equal(asked, []string{loopTile.String()}) {
		t.Errorf("after the edit the map asked for %v", asked)
	}
	awaitServed("Varnish", l.varnish.Get, green)
	awaitServed("the branch", branch.Get, green)
	if !l.varnish.Get(far).FromVarnish() {
		t.Error("Varnish has lost a tile far from the edit")
	}
	if asked := l.reload(); len(asked) > 0 || l.shown(l.tab) != green {
		t.Errorf("after F5 the map shows %s, and asked for %v", l.shown(l.tab), asked)
	}
	second, closeSecond := chromedp.NewContext(l.tab)
	if asked := l.open(second); len(asked) > 0 || l.shown(second) != green {
		t.Errorf("a second tab shows %s, and asked for %v", l.shown(second), asked)
	}
	closeSecond()

	l.network.Cut()
	l.awaitWatchers(false)
	l.paint(blue)
	before = l.purges()
	l.network.Mend()
	l.awaitShown(blue)
	l.awaitEdit(before)
	if asked := l.requests(l.tab); !slices.Equal(asked, []string{loopTile.String()}) {
		t.Errorf("after an edit that the watchers caught up with, the map asked for %v", asked)
	}

	awaitServed("the branch", branch.Get, blue)
	branch.Stop()
	l.paint(yellow)
	l.awaitShown(yellow)
	branch.Start()
	awaitServed("the branch that was stopped", branch.Get, yellow)
}

// BenchmarkEditToOpenMap times an UPDATE until the open map shows it, MapServer's render included.
func BenchmarkEditToOpenMap(b *testing.B) {
	l := startWholeLoop(b)
	l.awaitFirstTiles()
	var took []time.Duration
	for i := 0; b.Loop(); i++ {
		colour, began := fmt.Sprintf("#00%02x80", i%256), time.Now()
		l.paint(colour)
		for l.shown(l.tab) != colour {
			time.Sleep(5 * time.Millisecond)
		}
		took = append(took, time.Since(began))
		time.Sleep(time.Duration(i%4) * 700 * time.Millisecond) // some edits follow closely on the last
	}
	reportTimings(b, took)
}
