package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"foretile/cache/replay"
	"foretile/test/rig"
)

// Two tiles of 1,000 and 3,000 bytes. The second request waits 100 ms for the first one's
// fetch, and the last two are hits.
const replayTrace = `time_ms,client,layer,z,x,y,bytes
0,1,base,3,1,2,1000
50,2,base,3,1,2,1000
1000,1,base,3,2,2,3000
2000,2,base,3,2,2,3000
3000,3,base,3,1,2,1000
`

type replayRun struct {
	Requests      uint64  `json:"requests"`
	HitRatio      float64 `json:"hit_ratio"`
	OriginFetches uint64  `json:"origin_fetches"`
}

// replayBrowse visits the requests of the synthetic workload "browse".
func replayBrowse(t testing.TB, seed uint64, requests int, visit func(replay.Request)) {
	t.Helper()
	trace, err := replay.Synthetic("browse", seed, requests, 1)
	if err == nil {
		err = trace.Each(visit)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func replayJSON(t testing.TB, args ...string) (runs []replayRun, stderr string) {
	t.Helper()
	result := rig.Run(t, append([]string{"replay", "--json"}, args...)...)
	if err := json.Unmarshal([]byte(result.Stdout), &runs); err != nil || result.Code != 0 {
		t.Fatalf("replay gave %+v: %v", result, err)
	}
	return runs, result.Stderr
}

func TestReplayPrintsTheDocumentedJSON(t *testing.T) {
	t.Parallel()
	result := rig.Run(t, "replay", rig.TempFile(t, "trace.csv", replayTrace), "--policy", "belady", "--size", "100%", "--json")
	var runs []map[string]any
	if err := json.Unmarshal([]byte(result.Stdout), &runs); err != nil || len(runs) != 1 {
		t.Fatalf("%+v: %v", result, err)
	}
	for name, want := range map[string]any{
		"policy": "belady", "size": "100%", "size_bytes": 4000.0, "prefetch": "none", "requests": 5.0,
		"hit_ratio": 0.4, "byte_hit_ratio": 4.0 / 9, "origin_fetches": 2.0, "mean_wait_ms": 80.0,
	} {
		if fmt.Sprintf("%.6v", runs[0][name]) != fmt.Sprintf("%.6v", want) {
			t.Errorf("%s = %v, want %v", name, runs[0][name], want)
		}
	}
}

func TestReplayMergesRotatedLogsAndCountsWhatItSkips(t *testing.T) {
	t.Parallel()
	line := func(hour int, path string, status int) string {
		return fmt.Sprintf("192.0.2.1 - - [01/Mar/2026:%02d:00:00 +0000] \"GET %s HTTP/1.1\" %d 1000 \"-\" \"QGIS\"\n", hour, path, status)
	}
	var older bytes.Buffer
	zip := gzip.NewWriter(&older)
	fmt.Fprint(zip, line(1, "/t/3/1/1.png", 200), line(2, "/t/3/2/2.png", 200))
	zip.Close()
	newer := line(3, "/t/3/2/2.png", 200) + line(3, "/index.html", 200) + line(3, "/a.css", 200) + line(4, "/t/3/7/7.png", 502)
	runs, stderr := replayJSON(t, rig.TempFile(t, "access.log", newer), rig.TempFile(t, "access.log.1.gz", older.String()), "--policy", "lru", "--size", "1kB")
	if runs[0].Requests != 3 || runs[0].OriginFetches != 2 {
		t.Errorf("%+v, want 2 fetches for 3 requests", runs[0])
	}
	for _, want := range []string{"skipped 2 lines, first at line 2: not a tile request", "skipped 1 line, first at line 4: status"} {
		if !strings.Contains(stderr, want) {
			t.Errorf("stderr lacks %q:\n%s", want, stderr)
		}
	}
}

func TestReplayDrawsALineForEachCombination(t *testing.T) {
	t.Parallel()
	chart := filepath.Join(t.TempDir(), "hits.svg")
	result := rig.Run(t, "replay", "--synthetic", "drive", "--requests", "3000", "--size", "50%,10%", "--prefetch", "none,rap", "--budget", "0.5,1", "--svg", chart)
	if rows := strings.Count(result.Stdout, "\n"); rows != 7 || !strings.Contains(result.Stdout, "misses removed") {
		t.Errorf("want a header and 6 rows: %+v", result)
	}
	var svg struct {
		Title string     `xml:"title"`
		Lines []struct{} `xml:"g>polyline"`
	}
	text, _ := os.ReadFile(chart)
	if err := xml.Unmarshal(text, &svg); err != nil || len(svg.Lines) != 3 || !strings.Contains(svg.Title, "synthetic") {
		t.Errorf("chart = %+v: %v", svg, err)
	}
}

func TestReplayRefusesBadInputAndSaysWhy(t *testing.T) {
	t.Parallel()
	trace := rig.TempFile(t, "trace.csv", replayTrace)
	for _, c := range []struct {
		args []string
		code int
		want string
	}{
		{nil, 2, "--synthetic browse"},
		{[]string{trace, "--synthetic", "browse"}, 2, "not both"},
		{[]string{"--synthetic", "stroll"}, 2, "want one of browse"},
		{[]string{"--synthetic", "browse", "--requests", "-1"}, 2, "from 1 to"},
		{[]string{trace, "--policy", "stat,arc"}, 2, `--policy "arc": want one of stat`},
		{[]string{trace, "--size", "1,5GiB"}, 2, "needs a unit"},
		{[]string{trace, "--size", "NaN%"}, 2, "above 0"},
		{[]string{trace, "--budget", "-1"}, 2, "from 0 to 10"},
		{[]string{trace, "--origin-latency", "150"}, 2, "needs a unit"},
		{[]string{trace, "--svg", trace}, 2, "would overwrite"},
		{[]string{trace + ".missing"}, 1, "trace.csv.missing"},
		{[]string{filepath.Dir(trace)}, 1, "is a directory"},
		{[]string{"-"}, 1, "no tile requests"},
		{[]string{rig.TempFile(t, "cut.gz", "\x1f\x8b\x08")}, 1, "damaged gzip"},
	} {
		if got := rig.Run(t, append([]string{"replay"}, c.args...)...); got.Code != c.code || got.Stdout != "" || !strings.Contains(got.Stderr, c.want) {
			t.Errorf("replay %q gave %+v, want exit %d and %q", c.args, got, c.code, c.want)
		}
	}
}

// BenchmarkReplay times the whole command on a CSV file, at two lengths to show that it is
// linear. A percent size costs one more reading of the file.
func BenchmarkReplay(b *testing.B) {
	for _, requests := range []int{500_000, 5_000_000} {
		text := []byte("time_ms,client,layer,z,x,y,bytes\n")
		replayBrowse(b, 1, requests, func(r replay.Request) {
			text = fmt.Appendf(text, "%d,%d,base,%d,%d,%d,%d\n", r.Time/1e6, r.Client, r.Key.Z, r.Key.X, r.Key.Y, r.Bytes)
		})
		path := rig.TempFile(b, "browse.csv", string(text))
		rig.Binary(b)
		for _, size := range []string{"256MiB", "10%"} {
			b.Run(fmt.Sprintf("requests=%d/size=%s", requests, size), func(b *testing.B) {
				for b.Loop() {
					replayJSON(b, path, "--policy", "stat", "--size", size)
				}
				b.ReportMetric(float64(b.N*requests)/b.Elapsed().Seconds(), "requests/s")
			})
		}
	}
}
