package fastpath

import (
	"bytes"
	"slices"
	"time"

	"golang.org/x/net/http2/hpack"
)

// A connection that has only live bodies is parked: it lets go of what made requests quick, and waits for the
// client on a new goroutine, since a stack that has grown stays large. Whatever the client sends wakes it.

// parkAfter is how long after its last other request a connection is parked.
const parkAfter = time.Second

type parkState uint8

const (
	awake parkState = iota
	// parkAsked tells the reading goroutine that its read was interrupted for that, and not because the connection has failed.
	parkAsked
	parked
)

// askToPark ends the reading goroutine's wait, if the connection is fit for that. No deadline is set at such a time.
func (h *http2Conn) askToPark() {
	if h.parking == parked || h.timingHead || h.ended || len(h.streams) > h.liveStreams || !h.socket.canPoll() {
		return
	}
	lastRequestIsLive := h.streams[h.lastID] != nil
	if lastRequestIsLive || h.now.Sub(h.active) > parkAfter {
		h.parking = parkAsked
		h.socket.interrupt()
	}
}

// park is for a read that was interrupted. It reports false if the cause was not askToPark.
func (h *http2Conn) park() (isParked bool) {
	h.do(func() {
		if h.parking != parkAsked || h.ended || h.timingHead {
			return
		}
		h.parking, isParked = parked, true
		_ = h.socket.SetReadDeadline(time.Time{})
		h.request.Target, h.request.Fields, h.request.Notes, h.responded = "", nil, nil, nil
		h.block.shrink()
		h.encoder.forgetTable()
		h.renewFramer()
	})
	if isParked {
		h.server.goServe(h.conn, func() {
			h.socket.await()
			h.serve()
		})
	}
	return isParked
}

// shrink drops the last request, and packs the decoder's table, which takes four times the memory. No block may be open.
func (b *headerBlock) shrink() {
	if b.decoder != nil {
		b.token.forget()
		*b = headerBlock{packedTable: packTable(b.decoder), token: b.token, request: streamRequest{list: &fieldList{}}}
	}
}

// packTable returns a header block that gives a new decoder the same table. If the client has chosen a
// smaller table than the default, the new one will come to hold more, but each entry has the same index.
func packTable(decoder *hpack.Decoder) []byte {
	const indexed, addedToTable, huffman = 0x80, 0x40, 0x80
	var newestFirst []hpack.HeaderField
	for {
		reference := appendInteger(nil, 0x7f, staticTableLength+1+len(newestFirst))
		reference[0] |= indexed
		entry, err := decoder.DecodeFull(reference)
		if err != nil { // which is past the last
			break
		}
		newestFirst = append(newestFirst, entry...)
	}
	var block []byte
	for _, entry := range slices.Backward(newestFirst) {
		block = append(block, addedToTable)
		for _, text := range []string{entry.Name, entry.Value} {
			start := len(block)
			block = appendInteger(block, 0x7f, int(hpack.HuffmanEncodeLength(text)))
			block[start] |= huffman
			block = hpack.AppendHuffmanString(block, text)
		}
	}
	return bytes.Clone(block)
}
