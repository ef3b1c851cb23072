package rig

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// EndTasks ends all of GeoWebCache's tasks. Until then, each that a request has started is running.
func (g *GeoServer) EndTasks() {
	g.mu.Lock()
	defer g.mu.Unlock()
	clear(g.tasks)
}

// manage is the two REST APIs, which are for the user admin. It does not read what it is asked to seed or truncate.
func (q *geoRequest) manage(path string) {
	body, _ := io.ReadAll(q.r.Body)
	name, isSeed := strings.CutPrefix(path, "gwc/rest/seed/")
	layer := strings.TrimSuffix(strings.TrimSuffix(name, ".xml"), ".json")
	switch {
	case q.user == "":
		http.Error(q, "who are you?", http.StatusUnauthorized)
	case q.user != "admin":
		http.Error(q, "not allowed", http.StatusForbidden)
	case isSeed && q.layer(layer) == nil:
		http.Error(q, "Unknown layer: "+layer, http.StatusBadRequest)
	case isSeed && q.r.Method == http.MethodGet:
		q.listTasks(layer)
	case isSeed:
		q.startTask(layer)
		if layer == name && !strings.Contains(string(body), "seedRequest") {
			q.Header().Set("Content-Type", "text/html")
			fmt.Fprint(q, "<html><head><title>GWC Seed Form</title></head><body></body></html>")
		}
	case path == "gwc/rest/masstruncate":
		var extent struct {
			XMLName xml.Name `xml:"truncateExtent"`
			Layer   string   `xml:"layerName"`
		}
		if xml.Unmarshal(body, &extent) == nil { // the other kinds are done before the answer
			q.startTask(extent.Layer)
		}
	}
}

func (q *geoRequest) startTask(layer string) {
	q.server.mu.Lock()
	defer q.server.mu.Unlock()
	q.server.lastTask++
	q.server.tasks[q.server.lastTask] = layer
}

func (q *geoRequest) listTasks(layer string) {
	q.server.mu.Lock()
	defer q.server.mu.Unlock()
	rows := [][]int{}
	for id, of := range q.server.tasks {
		if of == layer {
			rows = append(rows, []int{-1, -1, -2, id, 1})
		}
	}
	q.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(q).Encode(map[string]any{"long-array-array": rows})
}

// transact answers a WFS transaction, and reports false for any other body. Each action changes one feature. To an anonymous
// user every layer is read-only, which GeoServer's WFS 1.1 reports with status 200.
func (q *geoRequest) transact(body []byte) bool {
	var asked struct {
		XMLName                         xml.Name `xml:"Transaction"`
		Version                         string   `xml:"version,attr"`
		Insert, Update, Replace, Delete []struct{}
	}
	if xml.Unmarshal(body, &asked) != nil || asked.Version == "" {
		return false
	}
	q.Header().Set("Content-Type", "text/xml")
	switch {
	case q.user == "":
		fmt.Fprint(q, `<ows:ExceptionReport xmlns:ows="http://www.opengis.net/ows"><ows:Exception><ows:ExceptionText>it is read-only</ows:ExceptionText></ows:Exception></ows:ExceptionReport>`)
	case asked.Version == "1.0.0":
		fmt.Fprint(q, `<wfs:WFS_TransactionResponse xmlns:wfs="http://www.opengis.net/wfs" xmlns:ogc="http://www.opengis.net/ogc">`+
			`<wfs:InsertResult><ogc:FeatureId fid="none"/></wfs:InsertResult>`+
			`<wfs:TransactionResult><wfs:Status><wfs:SUCCESS/></wfs:Status></wfs:TransactionResult></wfs:WFS_TransactionResponse>`)
	default:
		replaced := ""
		if strings.HasPrefix(asked.Version, "2.") {
			replaced = fmt.Sprintf("<wfs:totalReplaced>%d</wfs:totalReplaced>", len(asked.Replace))
		}
		fmt.Fprintf(q, `<wfs:TransactionResponse xmlns:wfs="http://www.opengis.net/wfs"><wfs:TransactionSummary><wfs:totalInserted>%d</wfs:totalInserted>`+
			`<wfs:totalUpdated>%d</wfs:totalUpdated>%s<wfs:totalDeleted>%d</wfs:totalDeleted></wfs:TransactionSummary></wfs:TransactionResponse>`,
			len(asked.Insert), len(asked.Update), replaced, len(asked.Delete))
	}
	return true
}
