package rig

import (
	"io"
	"net/http"
	"testing"
)

// Client talks to loopback servers. It neither follows redirects nor asks for gzip.
var Client = &http.Client{
	Timeout:       Patience,
	Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 256},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Answer is a whole HTTP response.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
}

// Cache returns the X-Cache header.
func (a Answer) Cache() string { return a.Header.Get("X-Cache") }

// Fetch makes a GET request, with headers given as name, value, name, value.
func Fetch(url string, headers ...string) (Answer, error) { return fetchWith(Client, url, headers) }

func fetchWith(client *http.Client, url string, headers []string) (Answer, error) {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return Answer{}, err
	}
	for i := 0; i+1 < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	response, err := client.Do(request)
	if err != nil {
		return Answer{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Answer{response.StatusCode, response.Header, body}, err
}

// Get is Fetch for a request that must get an answer, of any status.
func Get(t testing.TB, url string, headers ...string) Answer {
	t.Helper()
	return GetWith(t, Client, url, headers...)
}

// GetWith is Get by a client of the caller's.
func GetWith(t testing.TB, client *http.Client, url string, headers ...string) Answer {
	t.Helper()
	answer, err := fetchWith(client, url, headers)
	check(t, err)
	return answer
}

func answersOK(url string) bool {
	answer, err := Fetch(url)
	return err == nil && answer.Status == http.StatusOK
}
