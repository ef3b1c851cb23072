package archive

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"foretile/internal/pmtiles"
	"foretile/internal/query"
	"foretile/upstream/internal/fetch"
)

const (
	webPoll = 5 * time.Second

	noValidator = "its server gives neither a strong ETag nor a steady Last-Modified, so each tile costs a second request, " +
		"and a new file is noticed only if its size or first 16 KiB differ"
)

var errKeepsChanging = errors.New("it keeps changing: it is being written, or its server has several copies with different ETags")

// webFile is a PMTiles archive at a server that answers requests for ranges.
type webFile struct {
	opener
	getter       *fetch.Getter
	address      string
	host, source string
	opened       *webVersion // the last
}

func newWebFile(o Options) *webFile {
	f := &webFile{opener: openerFor(o), getter: o.Client.NewGetter(o.Layer, o.Settings, ""), address: o.Settings.URL}
	if parsed, err := url.Parse(f.address); err == nil {
		f.host = strings.ToLower(parsed.Host)
	}
	location, rawQuery, _ := strings.Cut(f.address, "?")
	f.source = digest(location, query.Parse(rawQuery).Without(o.Settings.SecretParams...).Raw())
	return f
}

func (*webFile) pollInterval() time.Duration { return webPoll }

func (f *webFile) look(ctx context.Context, reopen bool) (*version, error) {
	if !reopen {
		if err := f.opened.confirm(ctx); !errors.Is(err, errChanged) {
			return nil, err
		}
	}
	// The second try also serves a server that refuses its own ETag.
	for _, mayMatch := range []bool{true, false} {
		file, err := f.readStart(ctx, mayMatch)
		if err != nil {
			return nil, err
		}
		v, err := f.openPMTiles(ctx, file)
		switch {
		case errors.Is(err, errChanged):
			continue
		case err != nil:
			return nil, err
		}
		v.Version, v.Unversioned = digest(f.source, f.format, file.etag, file.modified, file.size, string(file.start)), !file.isVersioned
		if v.Unversioned {
			v.Warnings = append(v.Warnings, noValidator)
		}
		f.opened = file
		return v, nil
	}
	return nil, errKeepsChanging
}

// readStart begins a version. Servers date files to the second, and make ETags from that, so
// it waits until the second of the last change is over: any later change then shows.
func (f *webFile) readStart(ctx context.Context, mayMatch bool) (*webVersion, error) {
	got, err := f.getStart(ctx, pmtiles.FirstRead)
	if err == nil && isJustModified(got.Header) {
		before, _ := etagOf(got.Header)
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
		got, err = f.getStart(ctx, pmtiles.FirstRead)
		if after, _ := etagOf(got.Header); err == nil && after != before && isJustModified(got.Header) {
			return nil, errKeepsChanging
		}
	}
	if err != nil {
		return nil, err
	}
	etag, isStrong := etagOf(got.Header)
	v := &webVersion{file: f, start: got.Body, size: got.Size, etag: etag}
	if isStrong && mayMatch && strings.HasPrefix(etag, `"`) {
		v.ifMatch = etag
	}
	if !isStrong {
		v.modified = steadyDate(got.Header)
	}
	v.isVersioned = isStrong || v.modified != ""
	return v, nil
}

func (f *webFile) getStart(ctx context.Context, length int64) (fetch.Range, error) {
	return f.getter.GetRange(ctx, f.address, 0, length, "")
}

func isJustModified(header http.Header) bool {
	modified, err := http.ParseTime(header.Get("Last-Modified"))
	if err != nil {
		return false
	}
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now().Truncate(time.Second)
	}
	return !modified.Before(now)
}

// steadyDate returns Last-Modified, or "" if that is the present: some servers date every answer so.
func steadyDate(header http.Header) string {
	if isJustModified(header) {
		return ""
	}
	return header.Get("Last-Modified")
}

// etagOf drops the mark of a weak ETag, which a CDN may add to some answers and not to others.
func etagOf(header http.Header) (etag string, isStrong bool) {
	etag, isWeak := strings.CutPrefix(header.Get("Etag"), "W/")
	return etag, etag != "" && !isWeak
}

// webVersion is one state of a webFile.
type webVersion struct {
	file  *webFile
	start []byte // up to pmtiles.FirstRead
	size  int64
	// Each of these may be "".
	etag, modified, ifMatch string
	// isVersioned says that etag or modified is sure to change with the file.
	isVersioned bool
}

func (v *webVersion) Size() int64 { return v.size }

func (v *webVersion) ReadRange(ctx context.Context, offset, length int64) ([]byte, error) {
	if offset+length <= int64(len(v.start)) || length == 0 {
		offset = min(offset, int64(len(v.start)))
		return slices.Clone(v.start[offset : offset+length]), nil
	}
	got, err := v.file.getter.GetRange(ctx, v.file.address, offset, length, v.ifMatch)
	switch {
	case errors.Is(err, fetch.ErrPrecondition), errors.Is(err, fetch.ErrBeyondEnd), err == nil && v.isContradicted(got):
		return nil, errChanged
	case err != nil:
		return nil, err
	case !v.isConfirmedBy(got):
		err = v.confirm(ctx)
	}
	return got.Body, err
}

// isContradicted reports whether an answer is plainly of another state of the file.
func (v *webVersion) isContradicted(got fetch.Range) bool {
	differ := func(ours, theirs string) bool { return ours != "" && theirs != "" && ours != theirs }
	etag, _ := etagOf(got.Header)
	return got.Size != v.size || differ(v.etag, etag) || differ(v.modified, got.Header.Get("Last-Modified"))
}

// isConfirmedBy reports whether an answer that is not contradicted is surely of this state.
func (v *webVersion) isConfirmedBy(got fetch.Range) bool {
	if v.modified != "" {
		return got.Header.Get("Last-Modified") != ""
	}
	return v.isVersioned && got.Header.Get("Etag") != ""
}

// confirm reads the file's start again, and returns errChanged if the file is no longer in this state.
func (v *webVersion) confirm(ctx context.Context) error {
	length := int64(pmtiles.FirstRead)
	if v.ifMatch != "" && v.size > length { // the ETag tells enough
		length = pmtiles.HeaderSize
	}
	got, err := v.file.getStart(ctx, length)
	switch {
	case err != nil:
		return err
	case v.isContradicted(got), !bytes.HasPrefix(v.start, got.Body):
		return errChanged
	case !v.isVersioned && steadyDate(got.Header) != "": // it was still being written when it was opened
		return errChanged
	}
	return nil
}
