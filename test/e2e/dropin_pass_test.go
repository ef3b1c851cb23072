package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"foretile/test/rig"
)

func TestDropinOtherRequestsPassUnchanged(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	const target = "/geoserver/wfs?request=GetFeature&viewparams=a:1;b:2&filter=a+b%20c&&x"
	for _, method := range []string{"GET", "GET", "POST", "PUT", "DELETE"} {
		answer := dropinSend(t, method, proxy.URL+target, "<Transaction/>", "Authorization", "Basic YW5uOnB3")
		if want := method + " " + target + ` for "ann": <Transaction/>`; string(answer.Body) != want || answer.Cache() != "BYPASS" || answer.Header.Get("Set-Cookie") == "" {
			t.Errorf("got %v %s, want %s", answer.Header, answer.Body, want)
		}
	}
	server.Forget()
	const odd = "/geoserver//rest/a%2Fb%3Ac;x=1"
	if dropinExpect(t, proxy, odd, "404 BYPASS"); server.Drawn()[0].URL != odd {
		t.Errorf("the origin got %s", server.Drawn()[0].URL)
	}
	dropinExpect(t, proxy, dropinGetTile("nobody:home", 5, 16, 11), "400 BYPASS")
	server.SetFault(rig.HangUp)
	if failed := dropinExpect(t, proxy, target, "502 BYPASS"); failed.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("%v", failed.Header)
	}
}

func TestDropinAdminUIWorks(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	home := proxy.URL + "/geoserver/web/"
	if moved := dropinExpect(t, proxy, "/geoserver", "302 BYPASS"); moved.Header.Get("Location") != home {
		t.Errorf("redirect to %s", moved.Header.Get("Location"))
	}
	login := proxy.URL + "/geoserver/j_spring_security_check"
	if page := string(proxy.Get("/geoserver/web/").Body); !strings.Contains(page, `action="`+login) || !strings.Contains(page, `value="`+server.Base) {
		t.Errorf("the form must lead to the proxy and keep its values: %s", page)
	}
	in := dropinSend(t, "POST", login, "username=ann", "Origin", proxy.URL, "Content-Type", "application/x-www-form-urlencoded")
	if in.Header.Get("Location") != home || in.Header.Get("Set-Cookie") != "JSESSIONID=ann; Path=/geoserver; HttpOnly" {
		t.Errorf("login: %d %v", in.Status, in.Header)
	}
	if foreign := dropinSend(t, "POST", login, "username=ann", "Origin", "http://other.example"); foreign.Status != http.StatusForbidden {
		t.Errorf("a form on another site got %d", foreign.Status)
	}
}

func TestDropinNothingOutsideTheOriginsPathPasses(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	for _, path := range []string{
		"/", "/manager/html", "/geoserver2/web/", "/geoserver%2Fweb/", "//geoserver/web/", "/geoserver/../manager", "/geoserver/%2e%2e/manager",
		"/geoserver/..;/manager", "/geoserver/%252e%252e/manager", "/geoserver/..%5Cmanager", "/geoserver/a/..%2F..%2Fmanager",
	} {
		if answer := proxy.Get(path); answer.Status != http.StatusNotFound && answer.Status != http.StatusBadRequest {
			t.Errorf("%s: %d", path, answer.Status)
		}
	}
	if drawn := server.Drawn(); len(drawn) > 0 {
		t.Errorf("the origin got %v", drawn)
	}
}

// The origin holds back the end of each body until the other side has seen its start.
func TestDropinBodiesAreStreamed(t *testing.T) {
	server, proxy := dropinGeoServer(t, "")
	uploading, downloading := make(chan struct{}), make(chan struct{})
	server.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		_, _ = r.Body.Read(make([]byte, 1))
		close(uploading)
		_, _ = io.Copy(io.Discard, r.Body)
		fmt.Fprintln(w, "first")
		w.(http.Flusher).Flush()
		select {
		case <-downloading:
		case <-r.Context().Done():
		}
		fmt.Fprintln(w, "last")
	})
	body, feed := io.Pipe()
	go func() {
		fmt.Fprint(feed, "start")
		<-uploading
		feed.Close()
	}()
	response, err := rig.Client.Post(proxy.URL+"/geoserver/wfs", "text/xml", body)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	lines := bufio.NewReader(response.Body)
	first, _ := lines.ReadString('\n')
	close(downloading)
	if last, _ := lines.ReadString('\n'); first+last != "first\nlast\n" {
		t.Errorf("got %q", first+last)
	}
}

func TestDropinSlowPassThroughCannotStarveTiles(t *testing.T) {
	server, proxy := dropinGeoServer(t, "upstream: {max_requests: 2, max_pass_through: 4}")
	release := make(chan struct{})
	server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if r.URL.Path == "/geoserver/wfs" {
			<-release
		}
		healthy(w, r)
	})
	var slow sync.WaitGroup
	for range 20 {
		slow.Go(func() {
			if answer, err := rig.Fetch(proxy.URL + "/geoserver/wfs"); err != nil || answer.Status != http.StatusOK {
				t.Errorf("a queued request: %d, %v", answer.Status, err)
			}
		})
	}
	rig.Eventually(t, "the slow requests to fill their slots", func() bool { return len(server.Drawn()) >= 4 })
	dropinExpect(t, proxy, dropinGetTile("topp:roads", 5, 16, 11), "200 MISS")
	dropinExpect(t, proxy, dropinWMTSCaps, "200 MISS")
	if n := len(server.Drawn()); n != 5 {
		t.Errorf("the origin got %d requests, want 4 slow ones and a tile", n)
	}
	close(release)
	slow.Wait()
}

func TestDropinAStalledClientGivesUpItsSlot(t *testing.T) {
	for name, request := range map[string]string{
		"upload":   "POST /geoserver/wfs HTTP/1.1\r\nHost: a\r\nContent-Length: 100000\r\n\r\nonly this",
		"download": "GET /geoserver/export HTTP/1.1\r\nHost: a\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			server, proxy := dropinGeoServer(t, "upstream: {max_pass_through: 1}\nlimits: {write_timeout: 500ms}")
			server.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
				if r.URL.Path == "/geoserver/export" {
					for range 4096 { // more than sockets buffer
						_, _ = w.Write(make([]byte, 64<<10))
					}
					return
				}
				time.Sleep(time.Second) // an origin may take longer than a client
				healthy(w, r)
			})
			stalled, err := net.Dial("tcp", proxy.Address())
			if err != nil {
				t.Fatal(err)
			}
			defer stalled.Close()
			fmt.Fprint(stalled, request)
			rig.Eventually(t, "the stalled request to pass", func() bool { return len(server.Drawn()) == 1 })
			if answer := dropinSend(t, "POST", proxy.URL+"/geoserver/wfs", "next"); !strings.HasSuffix(string(answer.Body), "next") {
				t.Errorf("%d %s", answer.Status, answer.Body)
			}
		})
	}
}
