package originwrites

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"foretile/upstream"
)

// maxTaskList bounds the bytes of an answer that are read.
const maxTaskList = 1 << 20

var errListRefused = errors.New("the origin does not give the list of tasks")

// A taskList asks GeoWebCache for a layer's tasks, as the client that started some would.
type taskList struct {
	transport http.RoundTripper
	layer     string
	url       *url.URL
	// header and the URL's query have the client's credentials.
	header http.Header
}

func newTaskList(transport http.RoundTripper, r *http.Request, cachePath, layer string) *taskList {
	at := &url.URL{Scheme: r.URL.Scheme, Host: r.URL.Host, Path: cachePath + "seed/" + layer + ".json", RawQuery: r.URL.RawQuery}
	header := r.Header.Clone()
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return strings.HasPrefix(name, "Content-") || strings.HasPrefix(name, "If-") || name == "Expect" || name == "Accept-Encoding"
	})
	header.Set("Accept", "application/json")
	return &taskList{transport, layer, at, header}
}

// unfinished returns the ids of the tasks that are pending or running. Its errors do not quote the URL.
func (l *taskList) unfinished(ctx context.Context, timeout time.Duration) (map[int64]bool, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request := &http.Request{Method: http.MethodGet, URL: l.url, Header: l.header}
	response, err := l.transport.RoundTrip(request.WithContext(ctx))
	if err != nil {
		return nil, upstream.Describe(err)
	}
	defer response.Body.Close()
	var list struct {
		// A row has tiles done, tiles in all, seconds left, the id and the state.
		Rows [][5]int64 `json:"long-array-array"`
	}
	switch status := response.StatusCode; {
	case status >= 500 || status == http.StatusTooManyRequests:
		return nil, fmt.Errorf("the origin answered %d", status)
	case status != http.StatusOK:
		return nil, fmt.Errorf("%w: it answered %d", errListRefused, status)
	}
	err = json.NewDecoder(io.LimitReader(response.Body, maxTaskList)).Decode(&list)
	if err != nil || list.Rows == nil {
		return nil, fmt.Errorf("%w: its answer is something else", errListRefused)
	}
	const pending, running = 0, 1
	ids := map[int64]bool{}
	for _, row := range list.Rows {
		if id, state := row[3], row[4]; state == pending || state == running {
			ids[id] = true
		}
	}
	return ids, nil
}
