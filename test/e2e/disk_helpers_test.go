package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"foretile/test/rig"
)

const diskTileSize = 20 << 10

// diskProxy is a proxy with a disk tier, and its origin.
type diskProxy struct {
	*rig.Proxy
	t      *testing.T
	origin *rig.Origin
	dir    string
}

// diskServe has a memory tier of about 45 tiles, so that most hits must come from disk.
func diskServe(t *testing.T, dir, size string) *diskProxy {
	t.Helper()
	return diskServeWithPolicy(t, dir, size, "stat")
}

func diskServeWithPolicy(t *testing.T, dir, size, policy string) *diskProxy {
	t.Helper()
	d := &diskProxy{t: t, origin: rig.StartOrigin(t), dir: dir}
	d.origin.SetSize(diskTileSize)
	d.Proxy = rig.Serve(t, strings.Replace(diskConfig(d.origin.Template(), dir, size), "1MiB}", "1MiB, policy: "+policy+"}", 1))
	return d
}

func diskConfig(template, dir, size string) string {
	return fmt.Sprintf("origin: %q\nprefetch: {model: none}\ncache: {memory: {size: 1MiB}, disk: {path: %q, size: %s}}\n", template, dir, size)
}

func diskTile(n int) string { return fmt.Sprintf("/18/%d/7.png", n) }

// fetch asks for a range of tiles, checks each body, and counts those that were hits.
func (d *diskProxy) fetch(from, to int) (hits int) {
	d.t.Helper()
	for n := from; n < to; n++ {
		if d.tier(n) != "" {
			hits++
		}
	}
	return hits
}

// tier asks for a tile, checks its body, and names the tier that had it, if one did.
func (d *diskProxy) tier(n int) string {
	d.t.Helper()
	answer := d.Get(diskTile(n))
	if answer.Status != http.StatusOK || !bytes.Equal(answer.Body, d.origin.Body(diskTile(n))) {
		d.t.Fatalf("%s gave %d and %d bytes labelled %q", diskTile(n), answer.Status, len(answer.Body), rig.PNGLabel(answer.Body))
	}
	if answer.Cache() != "HIT" {
		return ""
	}
	_, detail, _ := strings.Cut(answer.Header.Get("Cache-Status"), "detail=")
	detail, _, _ = strings.Cut(detail, ";")
	return strings.Trim(detail, `"`)
}

func (d *diskProxy) wantHits(from, to int) {
	d.t.Helper()
	if hits := d.fetch(from, to); hits != to-from {
		d.t.Fatalf("%d of the tiles from %d to %d were hits", hits, from, to)
	}
}

// settle waits until every tile that this run of the proxy fetched is written or given up.
func (d *diskProxy) settle() {
	d.t.Helper()
	rig.Eventually(d.t, "the disk's queue to empty", func() bool {
		disk := d.Tier("disk")
		return disk.Writes+disk.Dropped >= d.Stats().Requests.Total.Miss
	})
}

func (d *diskProxy) stop() {
	d.t.Helper()
	if code := d.Stop(); code != 0 {
		d.t.Fatalf("SIGTERM gave exit code %d", code)
	}
}

func (d *diskProxy) restart() {
	d.t.Helper()
	d.stop()
	d.Start()
}

// metric returns one of the disk's foretile_tier_* metrics.
func (d *diskProxy) metric(name string) float64 {
	d.t.Helper()
	return d.Metric("foretile_tier_" + name + `{node="",tier="disk"}`)
}

func (d *diskProxy) wantOneLine(part string) {
	d.t.Helper()
	rig.Eventually(d.t, "a log line with "+part, func() bool { return strings.Contains(d.Log(), part) })
	if lines := strings.Count(d.Log(), part); lines != 1 {
		d.t.Errorf("%d log lines say %q", lines, part)
	}
}

// used is what du would say of the directory.
func (d *diskProxy) used() (size int64) {
	_ = filepath.WalkDir(d.dir, func(_ string, file fs.DirEntry, err error) error {
		if err == nil {
			if info, err := file.Info(); err == nil {
				size += (info.Size() + 4095) &^ 4095
			}
		}
		return nil
	})
	return size
}

func (d *diskProxy) files(pattern string) []string {
	d.t.Helper()
	files, _ := filepath.Glob(filepath.Join(d.dir, pattern))
	if len(files) == 0 {
		d.t.Fatalf("no file matches %s", pattern)
	}
	return files
}

func diskMust(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
