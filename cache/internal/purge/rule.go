package purge

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"time"

	"foretile/cache/internal/expiry"
	"foretile/cache/internal/region"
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

// derivedID is the ID of a rule that several proxies may each make, so that they end up with one.
func derivedID(at int64, content ...[]byte) (id ruleID) {
	digest := sha256.New()
	for _, part := range content {
		digest.Write(part)
	}
	binary.BigEndian.PutUint64(id[:], uint64(at))
	copy(id[8:], digest.Sum(nil))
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

// An effect is what a rule does, and to which levels and grids. Only rules of one layer and effect are merged.
type effect struct {
	verdict Verdict
	zoom    area.Zoom
	// crs is set on the two rules of a purge that has a box in the units of a coordinate system. The
	// native one applies only to the grids in that system, and the other only to the rest.
	crs    tile.CRS
	native bool
	// padding widens each tile by so many pixels before it is compared with the area's outline.
	padding uint16
}

// MaxPadding is the most that a rule can have.
const MaxPadding = 1024

var purgeEverything = effect{verdict: Purged, zoom: region.AllZooms}

func (e *effect) appliesTo(grid *tile.Grid, z uint8) bool {
	return e.zoom.Holds(z) && (e.crs == "" || e.native == (grid.CRS == e.crs))
}

// A rule purges the tiles of an area whose fetch began before it. It never changes once it is in force.
type rule struct {
	id    ruleID
	layer string
	effect
	merged  bool  // it stands for older rules, so a client that saw those need not hear of it
	expires int64 // when every tile fetched before it is past its KeepUntil

	// A rule has one kind of area. With none, it applies everywhere.
	area  *region.Region
	lists *expiry.Set // merged rules, each place with its own time
	box   tile.Box    // if native

	// The rest is this proxy's own, and is not shared through Redis.
	cutoff  int64 // the moment of the purge on this proxy's clock: tiles fetched up to then are purged
	lag     int64 // with lists: the most by which the cutoff of one of them is after its time
	version int64 // its place in /{layer}/changes
	// arrival is the first Store.Generation that includes the rule or, for a merge, all its parts.
	arrival uint64
	outline []tile.Box // boxes that together hold the area
}

// fullPurgeAfter returns the full purge that replaces a layer's rules up to a time.
func fullPurgeAfter(layer string, last int64) *rule {
	id := derivedID(last+1, []byte(layer))
	return &rule{id: id, layer: layer, effect: purgeEverything, expires: id.time() + int64(tile.MaxLifetime)}
}

// isFullPurge reports a hard purge of a whole layer, which replaces every older rule of that layer.
func (r *rule) isFullPurge() bool {
	return r.area == nil && r.lists == nil && r.effect == purgeEverything
}

// coversLayer reports a purge, hard or soft, of every tile of a layer.
func (r *rule) coversLayer() bool {
	return r.area == nil && r.lists == nil && r.zoom == region.AllZooms && r.crs == ""
}

// ensureOutline computes the outline of a rule that was read or merged, and so lacks one. A native rule never has one.
func (r *rule) ensureOutline() {
	if r.outline == nil && !r.native {
		r.outline = r.area.Outline(outlineBoxes)
	}
}

// isList reports an expiry list or a batch of edits. Those come in great numbers, so the older ones are merged as a matter of course.
func (r *rule) isList() bool { return r.area.IsList() || r.area.HasBoxes() }

// listSize is what a list counts for towards limits.recentLists. Edits count for less, since they can come by the
// thousand each second, and a tile or a client that is a few seconds behind should not have to meet their merge.
func (r *rule) listSize() int {
	if r.area.HasBoxes() {
		return r.size() / 4
	}
	return r.size()
}

// size is roughly the bytes of memory that a rule in force takes, its entries in the index included.
func (r *rule) size() int {
	const ruleBytes, boxBytes = 256, 400
	return ruleBytes + r.area.Size() + r.lists.Size() + boxBytes*len(r.outline)
}

func (r *rule) stamp() expiry.Stamp { return expiry.Stamp{Time: r.id.time(), Expires: r.expires} }

func byTime(a, b *rule) int { return a.id.compare(b.id) }

// replaces reports whether r, a full purge or nil, makes another rule needless.
func (r *rule) replaces(older *rule) bool {
	return r != nil && (r.layer == older.layer || r.layer == everyLayer) && older.id.compare(r.id) < 0
}

// outlived reports whether no tile from before the rule can exist, whatever its lifetime.
func (r *rule) outlived(now int64) bool {
	return r.id.time() < now-int64(tile.MaxLifetime+24*time.Hour)
}
