package trace

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// harEntry is one request in a HAR file. Members that start with _ are one browser's own.
type harEntry struct {
	StartedDateTime string `json:"startedDateTime"`
	Request         struct {
		Method string `json:"method"`
		URL    string `json:"url"`
	} `json:"request"`
	Response        harResponse `json:"response"`
	ServerIPAddress string      `json:"serverIPAddress"`
	FromCache       any         `json:"_fromCache"`     // Chrome
	FetchType       string      `json:"_fetchType"`     // Safari
	SecurityState   string      `json:"_securityState"` // Firefox
}

// harResponse has sizes of -1, or 0, where they are not known.
type harResponse struct {
	Status  int `json:"status"`
	Headers []struct {
		Name  string `json:"name"`
		Value string `json:"value"`
	} `json:"headers"`
	Content struct {
		Size float64 `json:"size"` // after decompression
	} `json:"content"`
	HeadersSize      float64  `json:"headersSize"`
	BodySize         float64  `json:"bodySize"`                 // with the headers, in Firefox
	TransferSize     *float64 `json:"_transferSize"`            // with the headers
	Error            string   `json:"_error"`                   // Chrome and Safari
	ViaServiceWorker bool     `json:"_fetchedViaServiceWorker"` // Chrome
}

func (r *Reader) parseEntry(e *harEntry, browser uint64) (Request, reason) {
	target, _, _ := strings.Cut(e.Request.URL, "#")
	if !strings.HasPrefix(target, "http") || len(target) > maxLine { // data: and blob: URLs go to no server
		return Request{}, notTile
	}
	address, why := parseTileURL(target)
	switch {
	case why != accepted:
		return Request{}, why
	case e.Response.Status <= 0:
		return Request{}, aborted
	case !e.reachedServer():
		return Request{}, notSent
	}
	// Unlike a server's log, a page has tiles from several sites, often with the same paths.
	address.layer = site(target) + address.layer
	a := response{time: []byte(e.StartedDateTime), method: []byte(e.Request.Method), status: []byte(strconv.Itoa(e.Response.Status))}
	a.bytes = e.Response.size()
	a.noSize = a.bytes == nil
	return r.complete(Request{Client: browser, Key: r.keyOf(address)}, a)
}

// reachedServer is false for an answer from the browser's cache or a service worker. If the
// worker asked a server, that request is an entry of its own.
func (e *harEntry) reachedServer() bool {
	response := &e.Response
	fromCache := e.FromCache != nil && e.FromCache != false && e.FromCache != ""
	switch {
	case response.ViaServiceWorker:
		return false
	case response.Status == 304: // the body is from the cache, but the server was asked
		return true
	case fromCache:
		return false
	case e.FetchType != "":
		return e.FetchType == "Network Load"
	case e.SecurityState != "": // Firefox has no mark for it
		return response.HeadersSize != 0 || e.ServerIPAddress != ""
	}
	return response.TransferSize == nil || *response.TransferSize != 0
}

// size returns the bytes of the whole body as the server sent it, or nil if they are not known.
func (r *harResponse) size() []byte {
	if r.Status == 204 {
		return []byte("0")
	}
	for _, header := range r.Headers {
		if _, valid := number(header.Value); valid && strings.EqualFold(header.Name, "Content-Length") {
			return []byte(header.Value)
		}
	}
	revalidated := r.BodySize == 0 && r.Content.Size > 0
	if revalidated || r.Error != "" {
		return nil
	}
	// Each size is too large, if it is wrong at all, so the least is best.
	sizes := []float64{r.Content.Size, r.BodySize}
	if r.TransferSize != nil {
		sizes = append(sizes, *r.TransferSize)
	}
	sizes = slices.DeleteFunc(sizes, func(size float64) bool { return size <= 0 })
	if len(sizes) == 0 {
		return nil
	}
	return strconv.AppendFloat(nil, slices.Min(sizes), 'f', 0, 64)
}

// shard matches what tells a site's equal servers apart: a.tile.org, tiles-a.org, mt1.org.
var shard = regexp.MustCompile(`^(?:[a-h]\.|([a-z-]+?)(?:-[a-h]|-?\d)(\.))`)

// site returns a URL's host, the same for all its shards.
func site(target string) string {
	_, rest, _ := strings.Cut(target, "://")
	host, _, _ := strings.Cut(rest, "/")
	host, _, _ = strings.Cut(host, "?")
	return shard.ReplaceAllString(host, "$1$2")
}
