package purge

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"

	"foretile/cache/internal/region"
	"foretile/internal/codec"
	"foretile/tile"
	"foretile/tile/area"
)

// everyLayer is the layer name of a rule that applies to all of them.
const everyLayer = ""

// ruleID is a rule's time and then 8 bytes that make it unique, so that IDs sort by time.
type ruleID [16]byte

func newID(at int64) (id ruleID) {
	binary.BigEndian.PutUint64(id[:], uint64(at))
	_, _ = rand.Read(id[8:])
	return id
}

func parseID(text string) (id ruleID, ok bool) {
	decoded, _ := hex.DecodeString(text)
	copy(id[:], decoded)
	return id, id.String() == text && id.time() > 0
}

// time is the moment of the purge on the fastest clock among the proxies.
func (id ruleID) time() int64              { return int64(binary.BigEndian.Uint64(id[:])) }
func (id ruleID) compare(other ruleID) int { return bytes.Compare(id[:], other[:]) }
func (id ruleID) String() string           { return hex.EncodeToString(id[:]) }

// A rule purges the tiles of an area whose fetch began before it. It never changes once it is in force.
type rule struct {
	id      ruleID
	layer   string
	area    *region.Region
	zoom    area.Zoom
	soft    bool
	merged  bool  // it stands for older rules, so a client that saw those need not hear of it
	expires int64 // when every tile fetched before it is past its KeepUntil

	// The rest is this proxy's own, and is not shared through Redis.
	cutoff  int64      // the moment of the purge on this proxy's clock: tiles fetched up to then are purged
	version int64      // its place in /{layer}/changes
	outline []tile.Box // boxes that together hold the area
}

// fullPurgeAfter returns the full purge that replaces a layer's rules up to last. Its ID
// is not random, so proxies that each make it end up with one rule.
func fullPurgeAfter(layer string, last ruleID) *rule {
	var id ruleID
	binary.BigEndian.PutUint64(id[:], uint64(last.time()+1))
	name := sha256.Sum256([]byte(layer))
	copy(id[8:], name[:])
	return &rule{id: id, layer: layer, zoom: region.AllZooms, expires: id.time() + int64(tile.MaxLifetime)}
}

// isFullPurge reports a hard purge of a whole layer, which replaces every older rule of that layer.
func (r *rule) isFullPurge() bool { return r.area == nil && r.zoom == region.AllZooms && !r.soft }

func byTime(a, b *rule) int { return a.id.compare(b.id) }

// replaces reports whether r, a full purge or nil, makes another rule needless.
func (r *rule) replaces(older *rule) bool {
	return r != nil && (r.layer == older.layer || r.layer == everyLayer) && older.id.compare(r.id) < 0
}

// outlived reports whether no tile from before the rule can exist, whatever its lifetime.
func (r *rule) outlived(now int64) bool {
	return r.id.time() < now-int64(tile.MaxLifetime+24*time.Hour)
}

// A record is the stored form of a rule, the same on disk and in Redis.
// docs/purge-formats.md gives the layout.
const (
	recordVersion = "\x01"
	flagSoft      = 1
	flagMerged    = 2
)

var errUnreadable = errors.New("damaged, or of an unknown version")

func (r *rule) appendRecord(dst []byte) []byte {
	start := len(dst)
	var flags byte
	if r.soft {
		flags |= flagSoft
	}
	if r.merged {
		flags |= flagMerged
	}
	dst = append(append(dst, recordVersion+"\x00\x00\x00\x00"...), r.id[:]...)
	dst = append(binary.BigEndian.AppendUint64(dst, uint64(r.expires)), flags, r.zoom.Min, r.zoom.Max)
	dst = r.area.Append(codec.AppendText(dst, r.layer))
	codec.SetChecksum(dst[start+len(recordVersion):])
	return dst
}

func parseRecord(record []byte) (*rule, error) {
	in := codec.Open(record, recordVersion)
	r := &rule{id: ruleID(in.Bytes(len(ruleID{}))), expires: in.Int64()}
	flags := in.Uint8()
	r.soft, r.merged = flags&flagSoft != 0, flags&flagMerged != 0
	r.zoom = area.Zoom{Min: in.Uint8(), Max: in.Uint8()}
	r.layer = in.Text()
	var err error
	if r.area, err = region.Decode(in.Bytes(in.Len())); err != nil || in.Failed() || flags > flagSoft|flagMerged {
		return nil, errUnreadable
	}
	return r, nil
}
