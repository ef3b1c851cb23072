package pipeline

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http2"

	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
)

// A script is HTTP/2 requests as text, which a fuzzer changes to more effect than it does frames. An empty line
// separates requests. The first line of each is "METHOD PATH", and each further one is "name value" or one of these:
//
//	-NAME                leaves out the fields so far that have this name
//	!data TEXT           adds a DATA frame
//	!trailer NAME VALUE  adds a trailer
//	!split N             cuts header blocks into frames of N bytes
//	!pad N               pads the frames
//	!priority N          makes the stream depend on stream N
//	!table N             resizes the encoder's table
type scriptedRequest struct {
	fields, trailers []string // name, value, name, value
	data             []string
	options          map[string]int
}

// readBodyFirst is the header that has the test's server read the whole body before it answers.
// Otherwise an answer would race with the discovery that the body is malformed.
const readBodyFirst = "x-read-body-first"

func parseScript(script string) (requests []scriptedRequest) {
	for text := range strings.SplitSeq(script, "\n\n") {
		lines := strings.Split(text, "\n")
		method, path, _ := strings.Cut(lines[0], " ")
		r := scriptedRequest{fields: []string{":method", method, ":scheme", "https", ":authority", "a", ":path", path}, options: map[string]int{}}
		for _, line := range lines[1:] {
			r.parseLine(line)
		}
		if r.mayHaveMalformedBody() {
			r.fields = append(r.fields, readBodyFirst, "yes")
		}
		requests = append(requests, r)
	}
	return requests
}

func (r *scriptedRequest) parseLine(line string) {
	switch name, value, _ := strings.Cut(line, " "); {
	case name == "!data":
		r.data = append(r.data, value)
	case name == "!trailer":
		name, value, _ = strings.Cut(value, " ")
		r.trailers = append(r.trailers, name, value)
	case strings.HasPrefix(name, "!"):
		number, _ := strconv.ParseUint(value, 10, 16)
		r.options[name[1:]] = int(number)
	case strings.HasPrefix(name, "-"):
		fields := slices.Collect(slices.Chunk(r.fields, 2))
		r.fields = slices.Concat(slices.DeleteFunc(fields, func(field []string) bool { return field[0] == name[1:] })...)
	default:
		r.fields = append(r.fields, name, value)
	}
}

func (r scriptedRequest) mayHaveMalformedBody() bool {
	for field := range slices.Chunk(r.fields, 2) {
		if field[0] == "content-length" && r.data != nil && field[1] != strconv.Itoa(len(strings.Join(r.data, ""))) {
			return true
		}
	}
	return r.trailers != nil
}

// isTooLarge counts as HPACK does, with 32 bytes more for each field.
func (r scriptedRequest) isTooLarge() bool {
	return len(strings.Join(r.fields, ""))+32*len(r.fields)/2 > fastpath.MaxHeadBytes
}

func (r scriptedRequest) mayTakeSeveralFrames() bool {
	return r.data != nil || r.trailers != nil || r.options["split"] > 0 || r.isTooLarge()
}

// write ignores the framer's errors, since it writes to a buffer and allows what is illegal.
func (r scriptedRequest) write(c *rig.HTTP2) *rig.Stream {
	s := c.NewStream()
	if size, ok := r.options["table"]; ok {
		c.Encoder.SetMaxDynamicTableSize(uint32(size))
	}
	r.writeBlock(c, s.ID, r.fields, r.data == nil && r.trailers == nil)
	for i, text := range r.data {
		var padding []byte
		if length, ok := r.options["pad"]; ok {
			padding = make([]byte, uint8(length))
		}
		_ = c.WriteDataPadded(s.ID, i == len(r.data)-1 && r.trailers == nil, []byte(text), padding)
	}
	if r.trailers != nil {
		r.writeBlock(c, s.ID, r.trailers, true)
	}
	return s
}

func (r scriptedRequest) writeBlock(c *rig.HTTP2, id uint32, fields []string, endStream bool) {
	block, size := c.Encode(fields...), r.options["split"]
	if size == 0 {
		size = 16_000
	}
	first := min(size, len(block))
	headers := http2.HeadersFrameParam{StreamID: id, BlockFragment: block[:first], EndHeaders: first == len(block), EndStream: endStream, PadLength: uint8(r.options["pad"])}
	if parent, ok := r.options["priority"]; ok {
		headers.Priority = http2.PriorityParam{StreamDep: uint32(parent), Exclusive: parent%2 == 0, Weight: 15}
	}
	_ = c.WriteHeaders(headers)
	for at := first; at < len(block); at += size {
		_ = c.WriteContinuation(id, at+size >= len(block), block[at:min(at+size, len(block))])
	}
}
