package config

import "github.com/hbollon/go-edlib"

// nearest returns the candidate with the fewest edits from word, a swap of neighbours being one,
// and whether it is near enough to be a typing mistake.
func nearest(word string, candidates []string) (best string, near bool) {
	word = word[:min(len(word), 64)]
	least := len(word) + 64
	for _, candidate := range candidates {
		if distance := edlib.OSADamerauLevenshteinDistance(word, candidate); distance < least {
			best, least = candidate, distance
		}
	}
	return best, least <= max(1, (len(best)+1)/3)
}
