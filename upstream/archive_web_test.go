package upstream

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"foretile/internal/state"
	"foretile/test/rig"
	"foretile/test/rig/archives"
	"foretile/tile"
)

// A quirk serves one edition of a file as some server does.
type quirk func(w http.ResponseWriter, r *http.Request, edition int, file []byte)

func withRanges(w http.ResponseWriter, r *http.Request, edition int, file []byte) {
	w.Header().Set("Etag", fmt.Sprintf(`"%d"`, edition))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(file))
}

// serveEditions returns a server's URL, and the function that gives it its next file.
func serveEditions(t *testing.T, serve quirk, first []byte) (string, func([]byte)) {
	var files atomic.Pointer[[][]byte]
	files.Store(&[][]byte{first})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		all := *files.Load()
		serve(w, r, len(all)-1, all[len(all)-1])
	}))
	t.Cleanup(server.Close)
	return server.URL + "/a.pmtiles", func(next []byte) { files.Store(new(append(*files.Load(), next))) }
}

func started(t *testing.T, text string, options Options) *Catalog {
	catalog := open(t, text, options)
	catalog.Start()
	_ = catalog.AwaitArchive(t.Context(), catalog.Default().Name) // Start's own wait may be too short on a busy machine
	return catalog
}

func TestAnArchiveOnTheWebIsReplacedCleanlyAtAnyKindOfServer(t *testing.T) {
	dated := func(date func(edition int) time.Time) quirk {
		return func(w http.ResponseWriter, r *http.Request, edition int, file []byte) {
			http.ServeContent(w, r, "", date(edition), bytes.NewReader(file))
		}
	}
	var all sync.WaitGroup
	defer all.Wait()
	for name, serve := range map[string]quirk{
		"a strong ETag": withRanges,
		"If-Match ignored": func(w http.ResponseWriter, r *http.Request, edition int, file []byte) {
			r.Header.Del("If-Match")
			withRanges(w, r, edition, file)
		},
		"its own ETag refused": func(w http.ResponseWriter, r *http.Request, edition int, file []byte) {
			if r.Header.Get("If-Match") != "" {
				r.Header.Set("If-Match", `"other"`)
			}
			withRanges(w, r, edition, file)
		},
		"a weak ETag that never changes": func(w http.ResponseWriter, r *http.Request, _ int, file []byte) {
			w.Header().Set("Etag", `W/"same"`)
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(file))
		},
		"only a date":   dated(func(edition int) time.Time { return time.Unix(1e9+int64(edition), 0) }),
		"a future date": dated(func(int) time.Time { return time.Now().Add(time.Hour) }),
		"no validator":  dated(func(int) time.Time { return time.Time{} }),
	} {
		all.Go(func() {
			t.Run(name, func(t *testing.T) {
				address, replace := serveEditions(t, serve, editionFile(t, ".pmtiles", 0))
				w := watchEditions(t, started(t, "origin: "+address, Options{}))
				for edition := range 2 {
					w.await(t, edition)
					replace(editionFile(t, ".pmtiles", edition+1))
				}
				w.await(t, 2)
			})
		})
	}
}

// writtenThisSecond dates an answer as a server does while its file is being written.
func writtenThisSecond(w http.ResponseWriter) time.Time {
	now := time.Now()
	w.Header().Set("Date", now.UTC().Format(http.TimeFormat))
	return now
}

func TestAFileThatIsBeingWrittenAtItsServerIsNotOpened(t *testing.T) {
	t.Parallel()
	var seconds atomic.Int64
	address, _ := serveEditions(t, func(w http.ResponseWriter, r *http.Request, _ int, file []byte) {
		if strings.HasPrefix(r.Header.Get("Range"), "bytes=0-") { // the other reads of one try come within the same second
			seconds.Add(1)
		}
		w.Header().Set("Etag", fmt.Sprintf(`"%d"`, seconds.Load()))
		http.ServeContent(w, r, "", writtenThisSecond(w), bytes.NewReader(file))
	}, editionFile(t, ".pmtiles", 0))
	if why := started(t, "origin: "+address, Options{}).Default().Unready(); why == nil || !strings.Contains(why.Message, "being written") {
		t.Errorf("got %v", why)
	}
}

// Such a server cannot be told from one that dates every answer with the present, until the writing ends.
func TestTilesReadDuringAWriteAreForgottenAtAServerThatGivesOnlyDates(t *testing.T) {
	t.Parallel()
	old, next := editionFile(t, ".pmtiles", 0), editionFile(t, ".pmtiles", 1)
	address, finish := serveEditions(t, func(w http.ResponseWriter, r *http.Request, edition int, file []byte) {
		modified := time.Unix(1e9, 0)
		if edition == 0 {
			modified = writtenThisSecond(w)
		}
		http.ServeContent(w, r, "", modified, bytes.NewReader(file))
	}, slices.Concat(next[:len(next)/2], old[len(next)/2:]))
	catalog := started(t, "origin: "+address, Options{})
	during := catalog.Default().Default
	finish(next)
	rig.Eventually(t, "new keys", func() bool {
		_, _ = fetchOne(t, during, tile.Coord{Z: replacedZoom, X: 7})
		return catalog.Default().Default.ID != during.ID
	})
}

func TestASmallArchiveIsReadFromServersThatMishandleItsRange(t *testing.T) {
	small := archives.PMTiles{Tiles: archives.Pyramid("v", 1, 0)}.Bytes()
	for _, refusal := range []int{0, http.StatusRequestedRangeNotSatisfiable} {
		address, _ := serveEditions(t, func(w http.ResponseWriter, r *http.Request, _ int, file []byte) {
			if r.Header.Get("Range") != "" && refusal != 0 {
				w.WriteHeader(refusal)
				return
			}
			_, _ = w.Write(file)
		}, small)
		if got, err := fetchOne(t, started(t, "origin: "+address, Options{}).Default().Default, tile.Coord{Z: 1}); err != nil || rig.PNGLabel(got.Body) != "v 1/0/0" {
			t.Errorf("with the status %d for a range: %v", refusal, err)
		}
	}
}

func TestAServerThatCannotGiveAnArchiveIsNamedAsTheCause(t *testing.T) {
	partly := func(header, value string) quirk {
		return func(w http.ResponseWriter, _ *http.Request, _ int, file []byte) {
			w.Header().Set("Content-Range", fmt.Sprint("bytes 0-16383/", len(file)))
			w.Header().Set(header, value)
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(file[:99])
		}
	}
	for want, serve := range map[string]quirk{
		"ignores Range":         func(w http.ResponseWriter, _ *http.Request, _ int, file []byte) { _, _ = w.Write(file) },
		"compresses the file":   partly("Content-Encoding", "gzip"),
		"is not the range":      partly("Content-Range", "bytes 5-103/99999"),
		"not have the length":   partly("Content-Length", "99"),
		"closed the connection": partly("Content-Length", "16384"),
		"403 Forbidden": func(w http.ResponseWriter, r *http.Request, _ int, _ []byte) {
			http.Error(w, "no access for "+r.URL.String()+r.Header.Get("X-Key"), http.StatusForbidden)
		},
		"cut short": func(w http.ResponseWriter, r *http.Request, edition int, file []byte) {
			withRanges(w, r, edition, file[:len(file)-1])
		},
		"keeps changing": func(w http.ResponseWriter, r *http.Request, _ int, file []byte) {
			withRanges(w, r, int(time.Now().UnixNano()), file)
		},
	} {
		var log rig.Transcript
		address, _ := serveEditions(t, serve, editionFile(t, ".pmtiles", 0))
		catalog := started(t, `layers: {a: {url: "`+address+`?sig=SECRET-1", headers: {X-Key: SECRET-2}}}`, Options{Log: slog.New(slog.NewTextHandler(&log, nil))})
		for _, told := range []string{log.String(), troubleOf(catalog), fmt.Sprint(catalog.Default().Unready())} {
			if !strings.Contains(told, want) || strings.Contains(told, "SECRET") {
				t.Errorf("got %q, want %q", told, want)
			}
		}
	}
}

func TestARedirectKeepsTheRangeAndDropsTheSecrets(t *testing.T) {
	bucket, _ := serveEditions(t, func(w http.ResponseWriter, r *http.Request, edition int, file []byte) {
		if told := fmt.Sprint(r.URL, r.Header); strings.Contains(told, "SECRET") || r.Header.Get("Accept-Encoding") != "identity" {
			t.Errorf("the other host was sent %s", told)
		}
		withRanges(w, r, edition, file)
	}, editionFile(t, ".pmtiles", 0))
	address, _ := serveEditions(t, func(w http.ResponseWriter, r *http.Request, _ int, _ []byte) {
		if r.URL.RawQuery != "sig=SECRET" || r.Header.Get("X-Key") != "SECRET" {
			t.Errorf("the origin was sent %s %v", r.URL, r.Header)
		}
		http.Redirect(w, r, bucket+"?"+r.URL.RawQuery, http.StatusFound)
	}, nil)
	source := started(t, `layers: {a: {url: "`+address+`?sig=SECRET", secret_params: [sig], headers: {X-Key: SECRET}}}`, Options{}).Default().Default
	if got, err := fetchOne(t, source, tile.Coord{Z: 3, X: 7}); err != nil || rig.PNGLabel(got.Body) != "0 3/7/0" {
		t.Error(err)
	}
}

func TestOnlySecretParametersAreLeftOutOfAnArchivesKeys(t *testing.T) {
	address, _ := serveEditions(t, withRanges, editionFile(t, ".pmtiles", 0))
	idWith := func(query string) tile.SetID {
		return started(t, `layers: {a: {url: "`+address+query+`", secret_params: [sig]}}`, Options{}).Default().Default.ID
	}
	if id := idWith("?sig=1&map=a"); id != idWith("?map=a&sig=2") || id == idWith("?sig=1&map=b") {
		t.Error("the keys do not follow the parameters that choose the map")
	}
}

// The fixture was saved by a proxy that served an archive at this URL. The catalog is not started, so that is never asked.
func TestASavedDescriptionOpens(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/archive-v1")))
	const want = `pbf 256px 0-7 {-100 -30 43 52} "v" "" 2536100da58c670bf4e3d703921865bd` // its cached tiles are found by this ID
	options := Options{State: state.Open(dir, nil, quiet)}
	layer := open(t, "layers: {world: 'http://127.0.0.1:18792/world.pmtiles'}", options).Default()
	if got := fmt.Sprint(summaryOf(layer), " ", layer.Default.ID); got != want || layer.TileJSON["vector_layers"] == nil {
		t.Errorf("got %s", got)
	}
	if open(t, "layers: {world: 'http://127.0.0.1:18792/other.pmtiles'}", options).Default().Unready() == nil {
		t.Error("it was taken for that of another URL")
	}
}
