package exportfile

// maxRememberedBodies holds the table to about 70 MB.
const maxRememberedBodies = 1_500_000

// bodyHash is half a SHA-256. The chance that two of a billion different tiles share one is below 1 in 10^20.
type bodyHash [16]byte

// storedBody is a body that is in the file.
type storedBody struct {
	place  uint64 // an offset in PMTiles, and an ID in MBTiles
	length uint32
	// zoom is that of the last tile that had it, and repeated says that this was not the first.
	zoom     uint8
	repeated bool
}

// bodyTable finds the bodies that have been stored already. At its limit it forgets those that
// only one tile has had, so the sea and the desert stay in it however large the archive is.
type bodyTable struct {
	limit        int
	bodies       map[bodyHash]storedBody
	hasForgotten bool
}

func (t *bodyTable) find(hash bodyHash) (storedBody, bool) {
	body, found := t.bodies[hash]
	return body, found
}

func (t *bodyTable) remember(hash bodyHash, body storedBody) {
	if t.bodies == nil {
		t.bodies = map[bodyHash]storedBody{}
	}
	if !body.repeated && len(t.bodies) >= t.limit {
		t.forgetRare()
	}
	t.bodies[hash] = body
}

// forgetRare keeps at most a quarter of the table. Those that stay must be repeated again to outlast the next time.
func (t *bodyTable) forgetRare() {
	kept := map[bodyHash]storedBody{}
	for hash, body := range t.bodies {
		if body.repeated && len(kept) < t.limit/4 {
			body.repeated = false
			kept[hash] = body
		}
	}
	t.bodies, t.hasForgotten = kept, true
}
