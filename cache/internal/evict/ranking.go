package evict

// ranking is a binary heap of handles. The lowest rank leaves first, and among
// equals the one ranked longest ago. It supplies Resize and Evict to the policies
// that embed it.
type ranking struct {
	heap     []ranked
	position []uint32
	clock    uint64
}

type ranked struct {
	rank   float64
	since  uint64
	handle Handle
}

func (a ranked) before(b ranked) bool {
	return a.rank < b.rank || a.rank == b.rank && a.since < b.since
}

func (r *ranking) insert(h Handle, rank float64) {
	*Slot(&r.position, h) = uint32(len(r.heap))
	r.heap = append(r.heap, ranked{})
	r.update(h, rank)
}

func (r *ranking) update(h Handle, rank float64) {
	r.clock++
	r.settle(int(r.position[h]), ranked{rank, r.clock, h})
}

func (r *ranking) rankOf(h Handle) float64 { return r.heap[r.position[h]].rank }

func (r *ranking) Resize(Handle, int64) {}

func (r *ranking) Evict(int64) Handle {
	h := r.lowest()
	r.remove(h)
	return h
}

func (r *ranking) lowest() Handle { return r.heap[0].handle }

func (r *ranking) remove(h Handle) {
	last := r.heap[len(r.heap)-1]
	r.heap = r.heap[:len(r.heap)-1]
	if last.handle != h {
		r.settle(int(r.position[h]), last)
	}
}

// settle puts e in the hole at i, moving the hole up or down as far as needed.
func (r *ranking) settle(i int, e ranked) {
	for i > 0 && e.before(r.heap[(i-1)/2]) {
		r.place(i, r.heap[(i-1)/2])
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(r.heap); child = 2*i + 1 {
		if child+1 < len(r.heap) && r.heap[child+1].before(r.heap[child]) {
			child++
		}
		if !r.heap[child].before(e) {
			break
		}
		r.place(i, r.heap[child])
		i = child
	}
	r.place(i, e)
}

func (r *ranking) place(i int, e ranked) {
	r.heap[i], r.position[e.handle] = e, uint32(i)
}

func (r *ranking) footprint() int64 { return sizeOf(r.heap) + sizeOf(r.position) }
