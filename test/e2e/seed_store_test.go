package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"foretile/cache"
	"foretile/test/rig"
)

// seedServe starts a proxy with the layer streets and the given members of the config's cache.
func seedServe(t *testing.T, origin *rig.Origin, tiers string) *rig.Proxy {
	t.Helper()
	return rig.Serve(t, fmt.Sprintf("prefetch: {model: none}\nlayers: {streets: {url: %q, zoom: 0-18}}\ncache: {%s}\n", origin.Template(), tiers))
}

func seedDisk(dir, size string) string { return fmt.Sprintf("disk: {path: %q, size: %s}", dir, size) }

func seedRedis(server *rig.Redis, capacity string) string {
	return fmt.Sprintf("redis: {%s, nodes: [{url: %q, capacity: %s}]}", redisPatient, server.URL, capacity)
}

// seedWant runs seed, and checks its exit code and what it says.
func seedWant(t *testing.T, p *rig.Proxy, code int, says string, flags ...string) {
	t.Helper()
	args := []string{"seed", "--admin", p.Admin}
	if flags[0] != "--resume" {
		args = append(args, "--layer", "streets")
	}
	if result := rig.Run(t, append(args, flags...)...); result.Code != code || !strings.Contains(result.Stdout+result.Stderr, says) {
		t.Fatalf("%v: want exit %d and %q, got %+v", flags, code, says, result)
	}
}

func seedLastJob(t *testing.T, p *rig.Proxy) cache.SeedJob {
	t.Helper()
	_, list := purgeCall[struct{ Jobs []cache.SeedJob }](t, p, "GET", "/api/seed", "")
	return list.Jobs[0]
}

// seedHitsAfterKill counts the tiles of a level that outlive kill -9.
func seedHitsAfterKill(t *testing.T, p *rig.Proxy, z int) (hits int) {
	t.Helper()
	p.Kill()
	p.Start()
	for i := range 1 << (2 * z) {
		if p.Get(fmt.Sprintf("/streets/%d/%d/%d.png", z, i>>z, i%(1<<z))).Cache() == "HIT" {
			hits++
		}
	}
	return hits
}

func seedTilesIn(t *testing.T, server *rig.Redis) int {
	t.Helper()
	return len(redisDo(t, server, "KEYS", "*:t:*").([]any))
}

// seedAtFetch makes the origin call do, and wait for it, when its nth request arrives.
func seedAtFetch(origin *rig.Origin, n int, do func()) {
	once := sync.OnceFunc(do)
	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if origin.Count() >= n {
			once()
		}
		healthy(w, r)
	})
}

func TestSeedOfLargeTilesWaitsForTheDisk(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetSize(2 << 20)
	p := seedServe(t, origin, "memory: {size: 16MiB}, "+seedDisk(t.TempDir(), "2GiB"))
	seedWant(t, p, 0, "256 fetched", "--zoom", "4", "--concurrency", "32")
	if hits := seedHitsAfterKill(t, p, 4); hits != 256 || origin.Count() != 256 {
		t.Errorf("%d of 256 tiles were stored, with %d fetches", hits, origin.Count())
	}
}

func TestSeedOfLargeTilesWaitsForRedis(t *testing.T) {
	t.Parallel()
	origin, server := rig.StartOrigin(t), rig.StartRedis(t)
	origin.SetSize(2 << 20)
	p := seedServe(t, origin, "memory: {size: 16MiB}, "+seedRedis(server, "1GiB"))
	seedWant(t, p, 0, "64 fetched", "--zoom", "3", "--concurrency", "64")
	p.Kill()
	if stored := seedTilesIn(t, server); stored != 64 || origin.Count() != 64 {
		t.Errorf("%d of 64 tiles were stored, with %d fetches", stored, origin.Count())
	}
}

// Each case starts with a tier that takes nothing, and returns its config and how to mend it.
func TestSeedFailsUntilItsTierCanBeWritten(t *testing.T) {
	t.Parallel()
	redisWith := func(setting, harm, cure string) func(*testing.T) (string, func()) {
		return func(t *testing.T) (string, func()) {
			server := rig.StartRedis(t, "--"+setting, harm)
			return seedRedis(server, "1GiB"), func() { redisDo(t, server, "CONFIG", "SET", setting, cure) }
		}
	}
	for cause, start := range map[string]func(*testing.T) (string, func()){
		"is down": func(t *testing.T) (string, func()) {
			server := rig.StartRedis(t)
			server.Stop()
			return seedRedis(server, "1GiB"), server.Start
		},
		"NOREPLICAS": redisWith("min-replicas-to-write", "1", "0"),
		"maxmemory":  redisWith("maxmemory", "1", "0"),
		"read-only file system": func(t *testing.T) (string, func()) {
			volume := rig.MountVolume(t, 16<<20)
			volume.Remount("ro")
			return seedDisk(volume.Dir, "8MiB"), func() { volume.Remount("rw") }
		},
		"disk cache cannot be written: no ": func(t *testing.T) (string, func()) { // space, or room
			volume := rig.MountVolume(t, 4<<20)
			hog := filepath.Join(volume.Dir, "hog")
			if os.WriteFile(hog, make([]byte, 5<<20), 0o600) == nil {
				t.Fatal("the volume is not full")
			}
			return seedDisk(volume.Dir, "64MiB"), func() { diskMust(t, os.Remove(hog)) }
		},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			tier, mend := start(t)
			p := seedServe(t, origin, tier)
			p.Get("/streets/3/0/0.png") // fresh, but only in memory
			seedWant(t, p, 1, cause, "--zoom", "3")
			job := seedLastJob(t, p)
			if job.Done != 0 || origin.Count() > job.Concurrency {
				t.Errorf("%d fetches for %+v", origin.Count(), job)
			}
			mend()
			seedWant(t, p, 0, "64 of 64", "--resume", job.ID)
			if hits := seedHitsAfterKill(t, p, 3); hits != 64 || origin.Count() != 64 {
				t.Errorf("%d of 64 tiles were stored, with %d fetches", hits, origin.Count())
			}
		})
	}
}

func TestSeedStoresTilesThatOnlyMemoryHas(t *testing.T) {
	t.Parallel()
	origin, server := rig.StartOrigin(t), rig.StartRedis(t)
	p := seedServe(t, origin, seedRedis(server, "1GiB"))
	seedWant(t, p, 0, "16 fetched", "--zoom", "2")
	redisDo(t, server, "FLUSHALL")
	seedWant(t, p, 0, "16 already fresh", "--zoom", "2")
	if stored := seedTilesIn(t, server); stored != 16 || origin.Count() != 16 {
		t.Errorf("%d of 16 tiles were stored, with %d fetches", stored, origin.Count())
	}
}

func TestSeedListsATileThatIsTooLargeForItsTier(t *testing.T) {
	t.Parallel()
	for name, tier := range map[string]string{"disk": seedDisk(t.TempDir(), "1MiB"), "redis": seedRedis(rig.StartRedis(t), "256KiB")} {
		origin := rig.StartOrigin(t)
		origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
			if r.URL.Path == "/2/1/1.png" {
				_, _ = w.Write(rig.PNG("large", 300<<10))
				return
			}
			healthy(w, r)
		})
		p := seedServe(t, origin, tier)
		seedWant(t, p, 1, "failed 2/1/1: the tile is too large for the", "--zoom", "2")
		if stored := p.Tier(name).Tiles; stored != 15 || origin.Count() != 16 {
			t.Errorf("%s has %d tiles, after %d fetches", name, stored, origin.Count())
		}
	}
}

func TestSeedOutlastsARedisThatRestartsEmpty(t *testing.T) {
	t.Parallel()
	origin, server := rig.StartOrigin(t), rig.StartRedis(t)
	p := seedServe(t, origin, seedRedis(server, "1GiB"))
	seedAtFetch(origin, 100, server.Stop)
	id := seedDetached(t, p, "--zoom", "4")
	rig.Eventually(t, "Redis to be missed", func() bool { return !p.Tier("redis").Healthy })
	server.Start()
	job := seedAwait(t, p, id, seedEnded)
	if stored := seedTilesIn(t, server); job.State != cache.SeedDone || stored != 256 || origin.Count() != 256 || len(job.Warnings) != 1 {
		t.Errorf("%d of 256 tiles were stored, with %d fetches: %+v", stored, origin.Count(), job)
	}
}

func TestSeedFillsBothTiersAndWarnsIfOneFails(t *testing.T) {
	t.Parallel()
	origin, server, volume := rig.StartOrigin(t), rig.StartRedis(t), rig.MountVolume(t, 16<<20)
	p := seedServe(t, origin, seedDisk(volume.Dir, "8MiB")+", "+seedRedis(server, "1GiB"))
	seedWant(t, p, 0, "64 fetched", "--zoom", "3")
	if onDisk, inRedis := p.Tier("disk").Tiles, seedTilesIn(t, server); onDisk != 64 || inRedis != 64 || len(seedLastJob(t, p).Warnings) != 0 {
		t.Errorf("%d tiles are on disk and %d in Redis: %+v", onDisk, inRedis, seedLastJob(t, p))
	}
	redisDo(t, server, "CONFIG", "SET", "min-replicas-to-write", "1")
	seedWant(t, p, 0, "only one of the disk and Redis: the Redis node", "--zoom", "2")
	redisDo(t, server, "CONFIG", "SET", "min-replicas-to-write", "0")
	p.Stop()
	volume.Remount("ro")
	p.Start()
	seedWant(t, p, 0, "only one of the disk and Redis: the disk", "--zoom", "2-4")
	if stored := seedTilesIn(t, server); stored != 16+64+256 || origin.Count() != stored {
		t.Errorf("%d tiles are in Redis, after %d fetches", stored, origin.Count())
	}
}

func TestSeedThatEvictsItsOwnTilesFails(t *testing.T) {
	t.Parallel()
	for name, tier := range map[string]func(*testing.T, string) string{
		"disk":   func(t *testing.T, size string) string { return seedDisk(t.TempDir(), size) },
		"redis":  func(t *testing.T, size string) string { return seedRedis(rig.StartRedis(t), size) },
		"memory": func(_ *testing.T, size string) string { return "memory: {size: " + size + "}" },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t)
			origin.SetSize(16_380) // so that level 4 is within the size, but not with what each tile adds
			p := seedServe(t, origin, tier(t, "4MiB"))
			seedWant(t, p, 1, "have been evicted or lost", "--zoom", "4")
			origin.Forget()
			seedWant(t, p, 1, "larger than the cache, which holds 4.0 MiB", "--zoom", "10")
			if origin.Count() > 300 {
				t.Errorf("%d fetches for a cache of 256 tiles", origin.Count())
			}
		})
	}
}

func TestSeedOnAFileSystemSmallerThanTheJobFails(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	origin.SetSize(32 << 10)
	p := seedServe(t, origin, seedDisk(rig.MountVolume(t, 4<<20).Dir, "10GiB"))
	seedWant(t, p, 1, "free space", "--zoom", "4")
}

func TestSeedIntoMemoryAloneSaysSo(t *testing.T) {
	t.Parallel()
	seedWant(t, seedServe(t, rig.StartOrigin(t), ""), 0, "will last only until it stops", "--zoom", "2")
}
