package e2e

import (
	"strings"
	"testing"

	"foretile/test/rig"
)

func TestReplayMergesOtherServersLogsAndAHAR(t *testing.T) {
	t.Parallel()
	const target = "/wms?REQUEST=GetMap&VERSION=1.3.0&CRS=EPSG:4326&BBOX=45,0,56.25,11.25"
	stem, params, _ := strings.Cut(target, "?")
	harEntry := func(url, more string) string {
		return `{"startedDateTime":"2026-03-01T12:00:09.5Z","request":{"method":"GET","url":"https://maps.test` + url + `"},"response":{"status":200,"bodySize":900}` + more + `}`
	}
	runs, stderr := replayJSON(t, "--policy", "lru", "--size", "100%",
		rig.TempFile(t, "cloudfront.log", "#Fields: date time cs-uri-stem cs-uri-query sc-status sc-bytes\n2026-03-01\t12:00:01\t"+stem+"\t"+params+"\t200\t900\n"),
		rig.TempFile(t, "caddy.log", `{"ts":"2026-03-01T12:00:03Z","request":{"method":"GET","uri":"`+target+`"},"size":900,"status":200}`),
		rig.TempFile(t, "traefik.log", `{"StartUTC":"2026-03-01T12:00:05Z","RequestMethod":"GET","RequestPath":"`+target+`","DownstreamContentSize":900,"DownstreamStatus":200}`),
		rig.TempFile(t, "map.har", `{"log":{"entries":[`+harEntry(target, "")+","+harEntry(target, `,"_fromCache":"memory"`)+","+
			harEntry("/wms?REQUEST=GetMap&SRS=EPSG:2056&BBOX=0,0,9,9&token=secret", "")+"]}}"))
	// The three servers share one tile. The HAR's is another, since it has a host.
	if runs[0].Requests != 4 || runs[0].OriginFetches != 2 {
		t.Errorf("%+v, want 2 fetches for 4 requests", runs[0])
	}
	for _, want := range []string{"skipped 1 entry, first at entry 2: answered by the browser's cache", `unknown grid: WMS in the unsupported CRS "EPSG:2056"`} {
		if !strings.Contains(stderr, want) || strings.Contains(stderr, "secret") {
			t.Errorf("stderr lacks %q, or has a secret:\n%s", want, stderr)
		}
	}
}
