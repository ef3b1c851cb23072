package gudc

import "slices"

// History is the recent past of one sequence. The zero value is empty.
type History struct {
	// suffixes[x][n] names the n+1 items that ended x steps ago, or is 0 if there were fewer.
	suffixes [MaxWindow][MaxWindow]uint64
	ids      [MaxWindow]uint64
}

func (h *History) push(id uint64, depth, window int) {
	copy(h.suffixes[1:window], h.suffixes[:])
	copy(h.ids[1:window], h.ids[:])
	h.ids[0] = id
	latest := &h.suffixes[0]
	for n := depth - 1; n > 0; n-- {
		latest[n] = 0
		if latest[n-1] != 0 {
			latest[n] = extend(latest[n-1], id)
		}
	}
	latest[0] = extend(0, id)
}

// ShortHistory is the last three items of a sequence, latest first, in a tenth of a History's room.
type ShortHistory [3]uint64

// Shorten returns the end of the history.
func (h *History) Shorten() ShortHistory { return ShortHistory(h.ids[:]) }

// Expand returns the history of a sequence that has only these items.
func (s ShortHistory) Expand() (h History) {
	for _, id := range slices.Backward(s[:]) {
		if id != 0 {
			h.push(id, MaxWindow, MaxWindow)
		}
	}
	return h
}
