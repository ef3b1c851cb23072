package originwrites

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"

	"foretile/test/rig"
)

var errBroken = errors.New("the connection broke")

type unreachable struct{}

func (unreachable) RoundTrip(*http.Request) (*http.Response, error) { return nil, errBroken }

func TestOutcomes(t *testing.T) {
	b := newFixture(t)
	brokenAfter := func(start string) origin {
		return func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: 200, Body: io.NopCloser(io.MultiReader(strings.NewReader(start), iotest.ErrReader(errBroken)))}, nil
		}
	}
	for name, c := range map[string]struct {
		origin http.RoundTripper
		want   string
		err    error
	}{
		"forbidden":      {answering(403, success), "", nil},
		"sent to log in": {answering(302, ""), "", nil},
		"failed":         {answering(500, ""), "", nil},
		"bad gateway":    {answering(502, ""), atPoint + " soft", nil},
		"not sent":       {unreachable{}, "", errBroken},
		"no answer":      {origin(unreachable{}.RoundTrip), atPoint + " soft", errBroken},
		"half an answer": {brokenAfter("<?xml "), atPoint + " soft", errBroken},
	} {
		r := b.newRecorder(t)
		_, err := r.send(c.origin, "POST wfs", wrap(insert("topp:mines", point)))
		if got := r.take(); got != c.want || !errors.Is(err, c.err) {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
	r := b.newRecorder(t)
	if _, _ = r.send(origin(unreachable{}.RoundTrip), "POST wfs", "junk"); r.take() != "" {
		t.Error("a request that was no transaction purged")
	}
}

func TestEncodedAnswersAreRead(t *testing.T) {
	b := newFixture(t)
	for encoding, newWriter := range map[string]func(io.Writer) io.WriteCloser{
		"gzip":    func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
		"deflate": func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) },
		"br":      func(w io.Writer) io.WriteCloser { return brotli.NewWriter(w) },
		"zstd":    func(w io.Writer) io.WriteCloser { encoder, _ := zstd.NewWriter(w); return encoder },
	} {
		for answer, want := range map[string]string{success: allMines, "<ExceptionReport/>": ""} {
			var encoded bytes.Buffer
			w := newWriter(&encoded)
			fmt.Fprint(w, answer)
			w.Close()
			r := b.newRecorder(t)
			got, err := r.send(origin(func(*http.Request) (*http.Response, error) {
				answer, _ := response(200, encoded.String())
				answer.Header.Set("Content-Encoding", encoding)
				return answer, nil
			}), "POST wfs", wrap(`<Delete typeName="mines"/>`))
			if purged := r.take(); purged != want || got != encoded.String() || err != nil {
				t.Errorf("%s of %s: purged %q, %v", encoding, answer, purged, err)
			}
		}
	}
}

// GeoServer truncates its own tiles only after it has answered.
func TestAnEditAtGeoServerIsPurgedTwice(t *testing.T) {
	t.Parallel()
	r := newFixture(t).newRecorder(t)
	_, _ = r.send(answering(200, success), "POST wfs", wrap(insert("topp:mines", point)))
	rig.Eventually(t, "the second purge", func() bool { return r.Purges() == 2 })
	r.Close()
	if got := r.take(); got != atPoint || r.Purges() != 2 || len(r.repeats) > 0 {
		t.Errorf("%d purges: %s", r.Purges(), got)
	}
}

func TestCloseGivesUpAWriteAndPurgesIt(t *testing.T) {
	r := newFixture(t).newRecorder(t)
	arrived := make(chan struct{})
	go func() {
		_, _ = r.send(origin(func(request *http.Request) (*http.Response, error) {
			close(arrived)
			<-request.Context().Done()
			return nil, errBroken
		}), "DELETE rest/layers/topp:mines", "")
	}()
	<-arrived
	r.Close()
	if r.take() != allMines+" soft" {
		t.Error("it was not purged")
	}
}

// BenchmarkOtherRequests is what watching adds to a request that changes nothing.
func BenchmarkOtherRequests(b *testing.B) {
	r := newFixture(b).newRecorder(b)
	for _, target := range []string{"GET wfs?service=WFS&request=GetFeature&typeName=topp:roads", "POST wfs"} {
		method, path, _ := strings.Cut(target, " ")
		request, _ := http.NewRequest(method, "http://gis/geoserver/"+path, nil)
		for name, watch := range map[string]func(http.RoundTripper) http.RoundTripper{
			"plain":   func(next http.RoundTripper) http.RoundTripper { return next },
			"watched": func(next http.RoundTripper) http.RoundTripper { return r.Watch(&r.catalog.Scope, 1, next) },
		} {
			b.Run(method+" "+name, func(b *testing.B) {
				for b.Loop() {
					request.Body = io.NopCloser(strings.NewReader(`<GetFeature service="WFS"><Query typeName="topp:roads"/></GetFeature>`))
					_, _ = watch(answering(200, "")).RoundTrip(request)
				}
			})
		}
	}
}
