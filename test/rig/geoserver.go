package rig

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"foretile/tile"
)

// GeoServer is a stand-in at /geoserver, written from the source and manuals of GeoServer and its
// embedded GeoWebCache. A tile's PNGLabel says what was drawn, and for whom. The workspace topp
// has settings of its own: what its services draw is "watermarked".
type GeoServer struct {
	*Origin
	// Base is URL + "/geoserver".
	Base string

	mu        sync.Mutex
	layers    []GeoLayer
	proxyBase string
	// tasks are the layers of GeoWebCache's unfinished tasks, by id.
	tasks    map[int]string
	lastTask int
}

// GeoLayer is one of a GeoServer's layers.
type GeoLayer struct {
	Name   string
	Bounds tile.Box
	// Members make it a group.
	Members []string
	// WMSOnly keeps it out of GeoWebCache, and Restricted needs a user.
	WMSOnly, Restricted bool
	// Single makes it a group in the mode of that name, which does not list its members.
	Single bool
}

// StartGeoServer runs the stand-in until the test ends. Each layer has the styles plain and
// night, PNG and JPEG, and levels 0 to 18 of EPSG:900913 and EPSG:4326.
func StartGeoServer(t testing.TB) *GeoServer {
	g := &GeoServer{Origin: StartOrigin(t), tasks: map[int]string{}, layers: []GeoLayer{
		{Name: "topp:states", Bounds: tile.Box{West: -124.7, South: 24.9, East: -66.9, North: 49.4}},
		{Name: "topp:roads", Bounds: tile.World},
		{Name: "topp:mines", Bounds: tile.World},
		{Name: "ch.example.parks", Bounds: tile.World},
		{Name: "Straßen 2", Bounds: tile.World},
		{Name: "atlas", Bounds: tile.World, Members: []string{"topp:roads", "topp:mines"}},
		{Name: "topp:draft", Bounds: tile.World, WMSOnly: true},
		{Name: "topp:staff", Bounds: tile.World, Restricted: true},
	}}
	g.Base = g.URL + "/geoserver"
	g.SetFault(nil)
	return g
}

// SetFault is the Origin's, with the stand-in as the healthy answer.
func (g *GeoServer) SetFault(fault Fault) {
	g.Origin.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		if fault == nil {
			g.serve(w, r)
		} else {
			fault(w, r, g.serve)
		}
	})
}

// Publish adds a layer.
func (g *GeoServer) Publish(layer GeoLayer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.layers = append(slices.Clip(g.layers), layer)
}

// SetProxyBase sets what documents name in place of Base.
func (g *GeoServer) SetProxyBase(base string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.proxyBase = base
}

// Drawn returns the requests since Forget that were not for capabilities.
func (g *GeoServer) Drawn() []Request {
	return slices.DeleteFunc(g.Requests(), func(r Request) bool { return strings.Contains(strings.ToLower(r.URL), "capabilities") })
}

// geoRequest is one request to the stand-in.
type geoRequest struct {
	http.ResponseWriter
	server     *GeoServer
	r          *http.Request
	params     url.Values // names in lower case
	layers     []GeoLayer
	base, user string
	workspace  string // "topp:" at one of its own services
}

func (g *GeoServer) serve(w http.ResponseWriter, r *http.Request) {
	g.mu.Lock()
	q := &geoRequest{ResponseWriter: w, server: g, r: r, params: url.Values{}, layers: g.layers}
	q.base = cmp.Or(g.proxyBase, "http://"+cmp.Or(r.Header.Get("X-Forwarded-Host"), r.Host)+"/geoserver")
	g.mu.Unlock()
	sent := r.URL.Query()
	for _, name := range slices.Sorted(maps.Keys(sent)) {
		q.params[strings.ToLower(name)] = sent[name]
	}
	q.user, _, _ = r.BasicAuth()
	if session, err := r.Cookie("JSESSIONID"); err == nil {
		q.user = session.Value
	}
	q.user = cmp.Or(q.params.Get("authkey"), q.user)
	w.Header().Set("Set-Cookie", "GS_FLOW_CONTROL=GS_CFLOW_1")
	path, inside := strings.CutPrefix(r.URL.Path, "/geoserver/")
	if inside {
		q.route(path)
	} else if path == "/geoserver" {
		http.Redirect(w, r, q.base+"/web/", http.StatusFound)
	} else {
		http.NotFound(w, r)
	}
}

var geoVirtualService = regexp.MustCompile(`^topp/(?:\w+/)??(wms|ows|wfs|gwc/service/.*)$`)

func (q *geoRequest) route(path string) {
	if scope := geoVirtualService.FindStringSubmatch(path); scope != nil {
		q.workspace, path = "topp:", scope[1]
	}
	service, operation := strings.ToUpper(q.params.Get("service")), strings.ToLower(q.params.Get("request"))
	isOWS := path == "wms" || path == "ows" || path == "wfs"
	switch {
	case path == "gwc/service/wmts" && operation == "getcapabilities", path == "gwc/service/wmts/rest/WMTSCapabilities.xml":
		q.describe("wmts")
	case isOWS && operation == "getcapabilities":
		q.describe(strings.ToLower(cmp.Or(service, path)))
	case strings.TrimSuffix(path, "/") == "gwc/service/tms/1.0.0":
		q.describe("tms")
	case operation == "getmap" && (isOWS || path == "gwc/service/wms"):
		q.getMap(!isOWS)
	case operation == "getfeatureinfo", isOWS:
		body, _ := io.ReadAll(q.r.Body)
		if strings.Contains(string(body), "GetCapabilities") {
			q.describe("wfs")
			return
		}
		if q.transact(body) {
			return
		}
		fmt.Fprintf(q, "%s %s for %q: %s", q.r.Method, q.r.RequestURI, q.user, body)
	case strings.HasPrefix(path, "gwc/service/"):
		q.getTile(strings.TrimPrefix(path, "gwc/service/"))
	case strings.HasPrefix(path, "gwc/rest/"), strings.HasPrefix(path, "rest/") && q.r.Method != http.MethodGet:
		q.manage(path)
	case path == "web/":
		q.Header().Set("Content-Type", "text/html")
		fmt.Fprintf(q, `<html><form method="post" action="%s/j_spring_security_check"><input name="proxyBaseUrl" value="%[1]s"></form></html>`, q.base)
	case path == "j_spring_security_check" && q.r.Header.Get("Origin") != "http://"+q.r.Host:
		http.Error(q, "Origin does not correspond to request", http.StatusForbidden)
	case path == "j_spring_security_check":
		q.Header().Set("Set-Cookie", "JSESSIONID="+q.r.PostFormValue("username")+"; Path=/geoserver; Domain=gis.internal; HttpOnly")
		http.Redirect(q, q.r, q.base+"/web/", http.StatusFound)
	default:
		http.NotFound(q, q.r)
	}
}

func (q *geoRequest) layer(name string) *GeoLayer {
	name = q.workspace + strings.TrimPrefix(name, q.workspace)
	if at := slices.IndexFunc(q.layers, func(l GeoLayer) bool { return l.Name == name }); at >= 0 {
		return &q.layers[at]
	}
	return nil
}
