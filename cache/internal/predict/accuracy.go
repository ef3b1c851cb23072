package predict

const (
	// Up to maxRatings of an origin's guesses of each kind are followed at once, as a sample of them all.
	maxRatings = 1024
	// The sums start as if accuracyPrior guesses had been right.
	accuracyPrior = 5
	// Guesses from this chance up are rated apart, so that many failed long shots do not stop the sure ones.
	sureChance = 0.5
)

// accuracy compares the hits that an origin's guesses gave with those that their chances foretold. A guess counts
// only once its client is taken to have left, right or wrong, so that a slow client's guesses are not judged early.
type accuracy struct {
	ratings []rating // oldest first
	used    map[uint64]bool
	// These are decaying sums.
	expectedHits, actualHits float64
}

type rating struct {
	id     uint64
	dueAt  int64
	chance float32
}

func (a *accuracy) follow(r rating) {
	if a.used == nil {
		a.used = map[uint64]bool{}
	}
	if _, followed := a.used[r.id]; !followed && len(a.ratings) < maxRatings {
		a.ratings, a.used[r.id] = append(a.ratings, r), false
	}
}

func (a *accuracy) rateDue(now int64) {
	for ; len(a.ratings) > 0 && a.ratings[0].dueAt <= now; a.ratings = a.ratings[1:] {
		r := a.ratings[0]
		a.expectedHits += float64(r.chance)
		if a.used[r.id] {
			a.actualHits++
		}
		delete(a.used, r.id)
	}
}

// ratio is at most 1.
func (a *accuracy) ratio() float64 {
	return min((a.actualHits+accuracyPrior)/(a.expectedHits+accuracyPrior), 1)
}

// accuracies has one accuracy for the guesses below sureChance, and one for the rest.
type accuracies [2]accuracy

func (as *accuracies) follow(r rating) { as[bucket(r.chance, sureChance)].follow(r) }

func (as *accuracies) markUsed(id uint64) {
	for i := range as {
		if _, followed := as[i].used[id]; followed {
			as[i].used[id] = true
		}
	}
}

// age rates the guesses that are due, and multiplies the sums by fade.
func (as *accuracies) age(now int64, fade float64) {
	for i := range as {
		a := &as[i]
		by := fade
		if len(a.ratings) == 0 {
			by *= fade * fade // these guesses have stopped, so nothing but time can bring them back
		}
		a.expectedHits, a.actualHits = a.expectedHits*by, a.actualHits*by
		a.rateDue(now)
	}
}

func (as *accuracies) lowestRatio() float64 { return min(as[0].ratio(), as[1].ratio()) }

// chanceNeeded is the lowest chance of a guess that is really worth the given number of hits.
func (as *accuracies) chanceNeeded(hits float64) float64 {
	if chance := hits / as[1].ratio(); chance > sureChance {
		return chance
	}
	return min(hits/as[0].ratio(), sureChance)
}
