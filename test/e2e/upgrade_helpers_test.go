package e2e

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"foretile/test/rig"
)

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

// upgradeLayers returns /api/layers, in lines short enough to compare.
func upgradeLayers(t *testing.T, proxy *rig.Proxy) string {
	layers := upgradeAddedMembers.ReplaceAllString(string(rig.Get(t, proxy.Admin+"/api/layers").Body), "$1")
	return strings.ReplaceAll(layers, "},", "},\n")
}

// upgradeAddedMembers are those of a layer that the release did not list.
var upgradeAddedMembers = regexp.MustCompile(`,"(?:wmts|ogcapi)":"[^"]*"|,"tile_size":\d+|,"origin":"[^"]*"(,"map"|})`)

// upgradeAwaitDiscovery ignores the bytes that earlier runs have logged.
func upgradeAwaitDiscovery(t *testing.T, proxy *rig.Proxy, config string, logged int) {
	t.Helper()
	if strings.Contains("\n"+config, "\norigin:") {
		rig.Eventually(t, "discovery", func() bool { return strings.Contains(proxy.Log()[logged:], "layers discovered") })
	}
}

// upgradeSend writes a line of upgradeCases to a socket, since net/http would tidy or refuse many of them.
func upgradeSend(t *testing.T, url, line string) rig.Answer {
	t.Helper()
	address := strings.TrimPrefix(url, "http://")
	line, body, hasBody := strings.Cut(strings.ReplaceAll(line, "$PROXY", url), " < ")
	headers := strings.Split(line, " | ")
	method, target, hasMethod := strings.Cut(headers[0], " ")
	if !hasMethod {
		method, target = http.MethodGet, method
	}
	headers[0] = method + " " + target + " HTTP/1.1"
	if !strings.Contains(line, " | Host:") {
		headers = append(headers, "Host: "+address)
	}
	if hasBody {
		headers = append(headers, fmt.Sprint("Content-Length: ", len(body)))
	}
	conn, err := net.Dial("tcp", address)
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
	// httputil.ReverseProxy passes on an empty body of unstated length either in chunks or with a
	// length of 0, depending on which of its goroutines comes first. Both builds use it.
	if len(content) == 0 && slices.Contains(response.TransferEncoding, "chunked") {
		response.Header.Set("Content-Length", "0")
	}
	if strings.Contains(target, "/changes") && response.Header.Get("Content-Type") == "application/json" {
		content = upgradeNextMember.ReplaceAll(content, nil)
		response.Header.Del("Content-Length")
	}
	return rig.Answer{Status: response.StatusCode, Header: response.Header, Body: content}
}

// upgradeNextMember is what /{layer}/changes has gained since the release.
var upgradeNextMember = regexp.MustCompile(`"next":\d+,`)

func TestUpgradeIgnoresTheFramingOfEmptyBodiesOnly(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		if r.URL.Path == "/chunked" {
			_ = http.NewResponseController(w).Flush()
		}
		_, _ = io.WriteString(w, r.URL.RawQuery)
	}))
	defer server.Close()
	for body, wantSame := range map[string]bool{"": true, "text": false} {
		chunked := upgradeDescribe(upgradeSend(t, server.URL, "/chunked?"+body))
		sized := upgradeDescribe(upgradeSend(t, server.URL, "/sized?"+body))
		if (chunked == sized) != wantSame {
			t.Errorf("body %q, want the same description: %v\n%s\n%s", body, wantSame, chunked, sized)
		}
	}
}

func upgradeDescribe(answer rig.Answer) string {
	body := answer.Body
	if reader, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
		body, _ = io.ReadAll(reader)
	}
	text := upgradeOldCapabilities(answer.Header, string(body))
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

// upgradeAdmin sends a request to the admin listener, with JSON if there is a body.
func upgradeAdmin(t *testing.T, proxy *rig.Proxy, method, path, body string) rig.Answer {
	t.Helper()
	line := method + " " + path
	if method == http.MethodPost {
		line += " | Content-Type: application/json < " + body
	}
	return upgradeSend(t, proxy.Admin, line)
}

// upgradeCall is upgradeAdmin for a request that must succeed. It decodes the answer.
func upgradeCall(t *testing.T, proxy *rig.Proxy, method, path, body string, into any) {
	t.Helper()
	answer := upgradeAdmin(t, proxy, method, path, body)
	if err := json.Unmarshal(answer.Body, into); err != nil || answer.Status > http.StatusCreated {
		t.Fatalf("%s %s gave %d %s", method, path, answer.Status, answer.Body)
	}
}
