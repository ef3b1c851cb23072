package predict

const (
	// A weight's step is 1/(its feature's priorEvidence + its own evidence), so it settles as observations add up.
	maxEvidence = 3000
	maxWeight   = 6
)

// priorEvidence is higher for a feature that all of a burst's candidates share, since their outcomes
// go together and say less than their number suggests. It is lowest for those with few values in use.
var priorEvidence = [featureCount]float32{
	lastMovesFeature: 200, pauseFeature: 200, accuracyFeature: 200, levelFeature: 200, phaseFeature: 200, gestureFeature: 200,
	coverFeature: 120, secondCoverFeature: 120, edgeFeature: 120, styleFeature: 120,
	priorFeature: 60, popularityFeature: 60,
}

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
		w.weight = min(max(w.weight+(outcome-p)/(priorEvidence[i]+w.evidence), -maxWeight), maxWeight)
	}
}
