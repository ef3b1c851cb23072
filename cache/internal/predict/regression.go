package predict

const (
	featureCount = 8
	featureSize  = 1024
	// A weight's step is 1/(priorEvidence + its evidence), so it settles as observations add up.
	priorEvidence = 200
	maxEvidence   = 3000
	maxWeight     = 6
)

// features describe a candidate. Each is an index into a table of its own.
type features [featureCount]uint16

// regression corrects the built-in chances by online logistic regression, with one weight for each value
// of each feature. It holds no positions, so what it learns applies in areas that nobody has viewed.
type regression [featureCount][featureSize]struct {
	weight float32
	// evidence slows a weight down. Its cap is what lets new habits replace old ones.
	evidence float32
}

func (l *regression) chance(prior float32, f *features) float32 {
	for i, value := range f {
		prior += l[i][value%featureSize].weight
	}
	return logistic(prior)
}

// learn takes an outcome from 0 to 1.
func (l *regression) learn(prior float32, f *features, outcome float32) {
	p := l.chance(prior, f)
	for i, value := range f {
		w := &l[i][value%featureSize]
		w.evidence = min(w.evidence+p*(1-p), maxEvidence)
		w.weight = min(max(w.weight+(outcome-p)/(priorEvidence+w.evidence), -maxWeight), maxWeight)
	}
}

// bucket counts the limits, in rising order, that a value has reached.
func bucket[T int | int64 | float32 | float64](value T, limits ...T) uint16 {
	for i, limit := range limits {
		if value < limit {
			return uint16(i)
		}
	}
	return uint16(len(limits))
}
