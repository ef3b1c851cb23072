package fetch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

// ErrPrecondition is the answer 412: the file no longer has the ETag that was given.
// ErrBeyondEnd is 416: the range lies beyond the file's end.
var (
	ErrPrecondition = errors.New("the file has another ETag")
	ErrBeyondEnd    = errors.New("the file is shorter than the range")
)

// Range is a part of a file, and what its server said of the whole.
type Range struct {
	Body []byte
	// Size is that of the whole file.
	Size   int64
	Header http.Header
}

// GetRange reads length bytes from an offset, or fewer if the file ends first. ifMatch is a strong ETag, or "".
// Its error is an *Error, ErrPrecondition or ErrBeyondEnd.
func (g *Getter) GetRange(ctx context.Context, address string, offset, length int64, ifMatch string) (Range, error) {
	// A range of a compressed answer would be one of the compressed bytes.
	header := http.Header{"Range": {fmt.Sprintf("bytes=%d-%d", offset, offset+length-1)}, "Accept-Encoding": {"identity"}}
	if ifMatch != "" {
		header.Set("If-Match", ifMatch)
	}
	got, err := g.getRange(ctx, address, offset, length, header)
	if errors.Is(err, ErrBeyondEnd) && offset == 0 { // some servers refuse a range that only ends beyond the file
		header.Del("Range")
		return g.getRange(ctx, address, offset, length, header)
	}
	return got, err
}

func (g *Getter) getRange(ctx context.Context, address string, offset, length int64, header http.Header) (Range, error) {
	response, _, failure := g.send(ctx, address, header)
	if failure != nil {
		return Range{}, failure
	}
	defer response.Body.Close() // which drops the connection, if a whole archive is on its way
	switch response.StatusCode {
	case http.StatusPreconditionFailed:
		return Range{}, ErrPrecondition
	case http.StatusRequestedRangeNotSatisfiable:
		return Range{}, ErrBeyondEnd
	case http.StatusOK, http.StatusPartialContent:
		got, failure := readRange(ctx, response, offset, length)
		if failure != nil {
			failure.Status = response.StatusCode
			return Range{}, failure
		}
		return got, nil
	}
	failure = StatusError(response)
	failure.OriginText = g.originText(readErrorText(response), address, response)
	return Range{}, failure
}

func readRange(ctx context.Context, response *http.Response, offset, length int64) (Range, *Error) {
	if encoding := response.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return Range{}, &Error{Reason: BadEncoding, Message: "the origin compresses the file, so a range of it cannot be read: serve it with no Content-Encoding"}
	}
	if response.StatusCode == http.StatusOK {
		return readWholeFile(ctx, response, offset, length)
	}
	var first, last, size int64
	_, err := fmt.Sscanf(strings.ToLower(response.Header.Get("Content-Range")), "bytes %d-%d/%d", &first, &last, &size)
	length = min(length, size-offset)
	if err != nil || first != offset || length <= 0 || last != offset+length-1 {
		return Range{}, &Error{Reason: BadStatus, Message: "the origin's Content-Range is not the range that was asked for, or lacks the file's size"}
	}
	body, failure := readBody(ctx, response.Body, length, length)
	if failure != nil && failure.Reason != TooLarge {
		return Range{}, failure
	}
	if int64(len(body)) != length {
		return Range{}, &Error{Reason: Truncated, Message: "the origin's answer does not have the length of its Content-Range"}
	}
	return Range{body, size, response.Header}, nil
}

// readWholeFile accepts a 200 only if the file is no longer than the range.
func readWholeFile(ctx context.Context, response *http.Response, offset, length int64) (Range, *Error) {
	noRanges := &Error{Reason: BadStatus, Message: "the origin ignores Range and sends the whole file: serve it from one that answers 206, or copy it to this machine"}
	if mediaType(response.Header.Get("Content-Type")) == "text/html" {
		noRanges = &Error{Reason: ErrorDocument, Message: "the origin answered 200 with an HTML page in place of a range of the file"}
	}
	if offset > 0 {
		return Range{}, noRanges
	}
	body, failure := readBody(ctx, response.Body, response.ContentLength, length)
	if failure != nil && failure.Reason == TooLarge {
		failure = noRanges
	}
	return Range{body, int64(len(body)), response.Header}, failure
}
