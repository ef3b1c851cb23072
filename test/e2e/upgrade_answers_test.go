package e2e

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"foretile/test/rig"
)

// upgradeShared is added to every config. Without prefetch, each fetch belongs to a request.
const upgradeShared = "\nprefetch: {model: none}\nfast_path: %v\n"

// TestUpgradeAnswersAsTheReleaseDid sends upgradeCases to the release and then, on the same
// ports, to the current build. Clients and origins must not be able to tell the two apart.
func TestUpgradeAnswersAsTheReleaseDid(t *testing.T) {
	t.Parallel()
	release, current := rig.Release(t), rig.Current(t)
	for _, c := range upgradeCases {
		for _, fastPath := range []bool{true, false} {
			t.Run(fmt.Sprint(c.name, "/fast_path=", fastPath), func(t *testing.T) {
				t.Parallel()
				scene := newUpgradeScene(t, c.config)
				config := scene.expand(c.config) + fmt.Sprintf(upgradeShared, fastPath)
				proxy := release.Serve(t, config)
				want := scene.play(proxy, c)
				proxy.Kill()
				scene.received()
				proxy.Build, scene.logged = current, len(proxy.Log())
				proxy.Start()
				got := scene.play(proxy, c)
				for i := range want {
					upgradeCompare(t, want[i].title, want[i].text, got[i].text)
				}
				if !slices.ContainsFunc(want, func(s upgradeStep) bool { return strings.Contains(s.text, c.shows) }) {
					t.Errorf("no answer of the release shows %q, so this case has lost its point", c.shows)
				}
			})
		}
	}
}

func TestUpgradeCheckReportsAsTheReleaseDid(t *testing.T) {
	t.Parallel()
	release, current := rig.Release(t), rig.Current(t)
	took := regexp.MustCompile(`\b[0-9.]+ ?(µs|ms|s)\b`)
	for _, c := range upgradeCases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			config := rig.TempFile(t, "foretile.yaml", newUpgradeScene(t, c.config).expand(c.config))
			for _, flag := range []string{"--offline=false", "--offline", "--quiet"} {
				report := func(build rig.Build) string {
					result := build.Run(t, "check", "--config", config, flag)
					if result.Code > 1 {
						t.Errorf("%s: %+v", build.Path, result)
					}
					return fmt.Sprintf("exit code %d\n%s", result.Code, took.ReplaceAllString(result.Stdout, "TIME"))
				}
				upgradeCompare(t, "check "+flag, report(release), report(current))
			}
		})
	}
}

// upgradeCompare shows the lines that only one of two texts has.
func upgradeCompare(t *testing.T, title, want, got string) {
	t.Helper()
	if want == got {
		return
	}
	wanted, gotten := strings.Split(want, "\n"), strings.Split(got, "\n")
	for len(wanted) > 0 && len(gotten) > 0 && wanted[0] == gotten[0] {
		wanted, gotten = wanted[1:], gotten[1:]
	}
	only := func(these, others []string) string {
		unmatched := slices.DeleteFunc(slices.Clone(these), func(line string) bool { return slices.Contains(others, line) })
		if len(unmatched) == 0 && len(these) > 0 {
			return "(goes on with) " + these[0]
		}
		return strings.Join(unmatched[:min(len(unmatched), 12)], "\n         ")
	}
	t.Errorf("%.300s\nrelease: %.2000s\ncurrent: %.2000s", title, only(wanted, gotten), only(gotten, wanted))
}

// upgradeScene is the servers that a config names.
type upgradeScene struct {
	t       *testing.T
	expand  func(string) string
	servers map[string]upgradeServer
	seen    map[string]int // how many requests of each server received has returned
	logged  int            // how much of the proxy's log is from earlier runs
}

type upgradeServer interface{ Requests() []rig.Request }

func newUpgradeScene(t *testing.T, config string) *upgradeScene {
	other, silent := rig.StartOrigin(t), rig.StartOrigin(t)
	tiles, geo, auth := upgradeOrigin(t, other.URL), rig.StartGeoServer(t), upgradeAuthService(t)
	silent.SetFault(rig.Hang)
	s := &upgradeScene{t: t, seen: map[string]int{}, servers: map[string]upgradeServer{"TILES": tiles, "OTHER": other, "GEO": geo, "AUTH": auth}}
	words := []string{"$TILES", tiles.URL, "$OTHER", other.URL, "$GEO", geo.URL, "$AUTH", auth.URL, "$SILENT", silent.URL, "$DOWN", "http://" + rig.FreeAddress(t)}
	if strings.Contains(config, "$MAPPROXY") {
		mapProxy := rig.StartMapProxy(t)
		s.servers["MAPPROXY"], words = mapProxy, append(words, "$MAPPROXY", mapProxy.URL)
	}
	s.expand = strings.NewReplacer(append(words, upgradeWords...)...).Replace
	return s
}

// received returns what the servers have been sent since the last call, a line for each request.
func (s *upgradeScene) received() (lines []string) {
	for _, name := range slices.Sorted(maps.Keys(s.servers)) {
		requests := s.servers[name].Requests()
		for _, r := range requests[s.seen[name]:] {
			lines = append(lines, fmt.Sprintf("%s got %s %s %q", name, r.Method, r.URL, upgradeHeaders(r.Header)))
		}
		s.seen[name] = len(requests)
	}
	return lines
}

type upgradeStep struct{ title, text string }

// play sends each request twice, since the second may be a hit, and so take another way through the proxy.
func (s *upgradeScene) play(proxy *rig.Proxy, c upgradeCase) (steps []upgradeStep) {
	if strings.HasPrefix(strings.TrimSpace(c.config), "origin:") {
		rig.Eventually(s.t, "discovery", func() bool { return strings.Contains(proxy.Log()[s.logged:], "layers discovered") })
	}
	// The clock decides when documents are fetched again, so those fetches are compared as one set.
	documents := s.received()
	for line := range strings.Lines(c.requests) {
		if line = strings.TrimSpace(line); line == "" || strings.HasPrefix(line, "#") {
			continue
		}
		etag := ""
		for _, turn := range []string{"first", "second"} {
			answer := upgradeSend(s.t, proxy, strings.NewReplacer("$PROXY", proxy.URL, "$ETAG", etag).Replace(s.expand(line)))
			etag = answer.Header.Get("Etag")
			isDocument := answer.Header.Get("Cache-Control") == "private, no-cache" && answer.Cache() != "" && answer.Cache() != "BYPASS"
			if isDocument {
				answer.Header.Set("X-Cache", "HIT, MISS or STALE")
				answer.Header.Set("Cache-Status", "the same")
			}
			fetches := s.received()
			if isDocument {
				documents = append(documents, fetches...)
			}
			fetches = slices.DeleteFunc(fetches, func(fetch string) bool { return slices.Contains(documents, fetch) })
			steps = append(steps, upgradeStep{line + " (" + turn + " time)", upgradeDescribe(answer) + "\n" + strings.Join(fetches, "\n")})
		}
	}
	slices.Sort(documents)
	layers := strings.ReplaceAll(string(rig.Get(s.t, proxy.Admin+"/api/layers").Body), "},", "},\n")
	return append(steps, upgradeStep{"fetches of documents", strings.Join(slices.Compact(documents), "\n")}, upgradeStep{"/api/layers", layers})
}

// upgradeSend writes a line of upgradeCases to a socket, since net/http would tidy or refuse many of them.
func upgradeSend(t *testing.T, proxy *rig.Proxy, line string) rig.Answer {
	t.Helper()
	line, body, hasBody := strings.Cut(line, " < ")
	headers := strings.Split(line, " | ")
	method, target, hasMethod := strings.Cut(headers[0], " ")
	if !hasMethod {
		method, target = http.MethodGet, method
	}
	headers[0] = method + " " + target + " HTTP/1.1"
	if !strings.Contains(line, " | Host:") {
		headers = append(headers, "Host: "+proxy.Address())
	}
	if hasBody {
		headers = append(headers, fmt.Sprint("Content-Length: ", len(body)))
	}
	conn, err := net.Dial("tcp", proxy.Address())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(rig.Patience))
	_, _ = io.WriteString(conn, strings.Join(headers, "\r\n")+"\r\n\r\n"+body) // a failure shows in the answer
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: method})
	if err != nil {
		t.Fatalf("%.300s: %v", line, err)
	}
	content, err := io.ReadAll(response.Body)
	if err != nil {
		response.Header.Set("Broke-Off", err.Error())
	}
	return rig.Answer{Status: response.StatusCode, Header: response.Header, Body: content}
}

func upgradeDescribe(answer rig.Answer) string {
	body := answer.Body
	if reader, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
		body, _ = io.ReadAll(reader)
	}
	text := string(body)
	if !utf8.Valid(body) {
		text = fmt.Sprintf("%d bytes, SHA-256 %.6x, labelled %q", len(body), sha256.Sum256(body), rig.PNGLabel(body))
	}
	return fmt.Sprintf("status %d\n%s\n%s", answer.Status, strings.Join(upgradeHeaders(answer.Header), "\n"), text)
}

var upgradeSeconds = regexp.MustCompile(`(ttl|max-age)=[0-9]+`)

// upgradeHeaders lists headers without what differs from run to run. A lifetime that counts
// down is rounded to ten minutes.
func upgradeHeaders(header http.Header) (lines []string) {
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			if slices.Contains([]string{"Date", "Age", "Expires", "Via"}, name) {
				value = "varies"
			}
			lines = append(lines, name+": "+upgradeSeconds.ReplaceAllStringFunc(value, func(pair string) string {
				key, number, _ := strings.Cut(pair, "=")
				seconds, _ := strconv.Atoi(number)
				return fmt.Sprintf("%s=~%d", key, (seconds+300)/600*600)
			}))
		}
	}
	return lines
}
