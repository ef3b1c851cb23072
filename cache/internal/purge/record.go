package purge

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"foretile/cache/internal/expiry"
	"foretile/cache/internal/region"
	"foretile/internal/codec"
	"foretile/tile"
	"foretile/tile/area"
)

// A record is the stored form of a rule, the same on disk and in Redis.
// docs/formats/purge.md gives the layout.
const (
	flagSoft = 1 << iota
	flagMerged
	// Version 1 lacks these.
	flagUnverified
	flagLists
	flagNative

	version1Flags = flagSoft | flagMerged
	version2Flags = version1Flags | flagUnverified | flagLists | flagNative
)

var errUnreadable = errors.New("damaged, or of an unknown version")

func (r *rule) flags() (flags byte) {
	set := func(flag byte, condition bool) {
		if condition {
			flags |= flag
		}
	}
	set(flagSoft, r.verdict == SoftPurged)
	set(flagMerged, r.merged)
	set(flagUnverified, r.verdict == Unverified)
	set(flagLists, r.lists != nil)
	set(flagNative, r.native)
	return flags
}

func (r *rule) record() []byte {
	encoded := r.encodedArea()
	return slices.Concat(r.appendHead(nil, encoded), encoded)
}

// appendHead appends the part of the record before its area. It uses the lowest version that
// it can, since a proxy that cannot read a rule takes it to purge everything.
func (r *rule) appendHead(dst, encoded []byte) []byte {
	start, flags, version := len(dst), r.flags(), byte(1)
	switch {
	case r.padding > 0 || r.area.HasBoxes():
		version = 3
	case flags > version1Flags || r.crs != "":
		version = 2
	}
	dst = append(append(dst, version, 0, 0, 0, 0), r.id[:]...)
	dst = append(binary.BigEndian.AppendUint64(dst, uint64(r.expires)), flags, r.zoom.Min, r.zoom.Max)
	dst = codec.AppendText(dst, r.layer)
	if version >= 2 {
		dst = codec.AppendText(dst, string(r.crs))
	}
	if version >= 3 {
		dst = binary.BigEndian.AppendUint16(dst, r.padding)
	}
	codec.SetChecksum(dst[start+1:], encoded)
	return dst
}

func (r *rule) encodedArea() (encoded []byte) {
	switch {
	case r.lists != nil:
		return r.lists.Bytes()
	case r.native:
		for _, side := range [...]float64{r.box.West, r.box.South, r.box.East, r.box.North} {
			encoded = binary.BigEndian.AppendUint64(encoded, math.Float64bits(side))
		}
		return encoded
	}
	return r.area.Append(nil)
}

func parseRecord(record []byte) (_ *rule, err error) {
	if len(record) == 0 || record[0] < 1 || record[0] > 3 {
		return nil, errUnreadable
	}
	version, in := record[0], codec.Open(record[1:], "")
	r := &rule{id: ruleID(in.Bytes(len(ruleID{}))), expires: in.Int64()}
	flags := in.Uint8()
	in.Require(flags <= version1Flags || version >= 2 && flags <= version2Flags)
	r.merged, r.native = flags&flagMerged != 0, flags&flagNative != 0
	switch flags & (flagSoft | flagUnverified) {
	case flagSoft:
		r.verdict = SoftPurged
	case flagUnverified:
		r.verdict = Unverified
	default:
		r.verdict = Purged
	}
	r.zoom = area.Zoom{Min: in.Uint8(), Max: in.Uint8()}
	r.layer = in.Text()
	if version >= 2 {
		r.crs = tile.CRS(in.Text())
	}
	if version >= 3 {
		r.padding = in.Uint16()
		in.Require(r.padding <= MaxPadding)
	}
	switch {
	case r.native:
		side := func() float64 { return math.Float64frombits(in.Uint64()) }
		r.box = tile.Box{West: side(), South: side(), East: side(), North: side()}
		in.Require(in.Len() == 0 && r.crs != "" && r.box.West <= r.box.East && r.box.South <= r.box.North)
	case flags&flagLists != 0:
		r.lists, err = expiry.Decode(in.Bytes(in.Len()))
	default:
		r.area, err = region.Decode(in.Bytes(in.Len()))
	}
	if err != nil || in.Failed() {
		return nil, errUnreadable
	}
	return r, nil
}
