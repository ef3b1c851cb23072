package predict

// The features of a candidate. Each packs a few small numbers into an index of its own table of
// weights. Saved models depend on the order and the packing.
const (
	// These are the same for all of a view's candidates for one action.
	lastMovesFeature = iota
	pauseFeature
	accuracyFeature
	levelFeature
	// This one adds the built-in chance.
	priorFeature
	// These three say where the tile lies. Pans have the values below aroundValues, and each other action 128 more.
	coverFeature
	secondCoverFeature
	edgeFeature
	// Version 1 of the saved model ends here.
	styleFeature
	phaseFeature
	gestureFeature
	popularityFeature
	featureCount

	featureSize  = 2048
	aroundValues = 512
)

type features [featureCount]uint16

// sharedFeatures returns what a view's candidates for one action have in common. Of the
// prior and style features, that is only the first part.
func (s *session) sharedFeatures(v *view, act action) (f features) {
	after := uint16(act)*uint16(kindCount) + uint16(v.kind)
	pause := bucket(v.pause/millisecond, 100, 300, 700, 1500, 3000, 6000, 15000)
	phase := uint16(min(v.laterBursts, 2)) * 2
	if v.partial {
		pause, phase = 8, phase+1
	}
	progress := uint16(min(max(v.gestureLevels, -v.gestureLevels), 3))
	if v.kind == panned {
		progress = bucket(v.laterMoves, 1, 2, 4)
	}
	accuracy := bucket((s.actualHits[act]+4)/(s.expectedHits[act]+4), 0.2, 0.35, 0.55, 0.8, 1.1, 1.4, 1.8, 2.4, 3.2)
	style := s.style.class()
	f[lastMovesFeature] = (after*uint16(kindCount)+uint16(v.lastKind))*8 + bucket(v.tileCount, 2, 3, 5, 8, 12, 20, 32)
	f[pauseFeature] = after*16 + pause
	f[accuracyFeature] = after*16 + accuracy
	f[levelFeature] = uint16(act)*64 + uint16(min(v.z, 63))
	f[priorFeature] = after * 32
	f[styleFeature] = (uint16(act)*styleCount + style) * 32
	f[phaseFeature] = (after*styleCount+style)*6 + phase
	f[gestureFeature] = (after*styleCount+style)*4 + progress
	return f
}

func (f *features) setPrior(logOdds float32) {
	f[priorFeature] += uint16(min(max(logOdds*3+16, 0), 31))
}

// setStyleDetail completes the style feature with a number below 32.
func (f *features) setStyleDetail(detail uint16) { f[styleFeature] = f[styleFeature]/32*32 + detail }

// setPopularity compares the clients that have asked for a candidate with those that have been where the view is.
func (f *features) setPopularity(act action, clients uint8, visitors float32) {
	share := bucket(float32(clients)/(visitors+0.5), 0.01, 0.15, 0.3, 0.5, 0.7, 1, 1.5, 3)
	f[popularityFeature] = (uint16(act)*6+bucket(visitors, 0.3, 1.2, 3, 8, 30))*9 + share
}

// chanceBucket puts a chance in one of eight ranges.
func chanceBucket(p float64) uint16 { return bucket(p, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9) }

// bucket counts the limits, in rising order, that a value has reached.
func bucket[T int | int64 | float32 | float64](value T, limits ...T) uint16 {
	for i, limit := range limits {
		if value < limit {
			return uint16(i)
		}
	}
	return uint16(len(limits))
}
