package predict

import (
	"math/bits"
	"slices"

	"foretile/tile"
)

const (
	maxQueued = 1024
	// A guess is stale once it has been queued for queueTime, or for twice its origin's latency if that is longer.
	queueTime = second
	// grades is how finely chances are ranked: one for each bit of queue.filled.
	grades = 64
)

// An offer is a guess in the queue, waiting for a token and a free slot at the origin.
type offer struct {
	session *session
	made    int64
	coord   tile.Coord
	move    uint32 // it is stale once session.move has passed this
	// chance is that of being used. For one tile that is also its rank, which for a block allows for how many tiles would be.
	chance, rank float32
	lookedUp     bool
	others       []candidate // in its block
}

func (f *offer) current(now int64) bool {
	return int32(f.move-f.session.move) >= 0 && now-f.made < max(queueTime, 2*f.session.Origin.latency())
}

// queue orders offers by rank, and the newest first within a grade.
type queue struct {
	byGrade [grades][]offer
	filled  uint64
	count   int
}

func gradeOf(rank float32) int { return min(int(rank*grades), grades-1) }

// push drops the least likely offer when the queue is full.
func (q *queue) push(f offer) {
	grade := gradeOf(f.rank)
	q.byGrade[grade] = append(q.byGrade[grade], f)
	q.filled |= 1 << grade
	q.count++
	if q.count > maxQueued {
		q.drop(bits.TrailingZeros64(q.filled))
	}
}

// best returns the likeliest offer. Like dropBest, it must not be called on an empty queue.
func (q *queue) best() offer {
	offers := q.byGrade[bits.Len64(q.filled)-1]
	return offers[len(offers)-1]
}

func (q *queue) dropBest() { q.drop(bits.Len64(q.filled) - 1) }

func (q *queue) drop(grade int) { q.keep(grade, q.byGrade[grade][:len(q.byGrade[grade])-1]) }

func (q *queue) dropStale(now int64) {
	for left := q.filled; left != 0; left &= left - 1 {
		grade := bits.TrailingZeros64(left)
		q.keep(grade, slices.DeleteFunc(q.byGrade[grade], func(f offer) bool { return !f.current(now) }))
	}
}

func (q *queue) keep(grade int, offers []offer) {
	q.count -= len(q.byGrade[grade]) - len(offers)
	q.byGrade[grade] = offers
	if len(offers) == 0 {
		q.filled &^= 1 << grade
		if cap(offers) > maxQueued/16 {
			q.byGrade[grade] = nil
		}
	}
}
