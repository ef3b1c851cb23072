package config

// nearest returns the candidate with the fewest edits from word, and whether it is near
// enough to be a slip of the hand.
func nearest(word string, candidates []string) (best string, near bool) {
	word = word[:min(len(word), 64)]
	least := len(word) + 64
	for _, candidate := range candidates {
		if distance := editDistance(word, candidate); distance < least {
			best, least = candidate, distance
		}
	}
	return best, least <= max(1, (len(best)+1)/3)
}

// editDistance counts insertions, deletions, replacements and swaps of neighbours.
func editDistance(a, b string) int {
	rows := make([][]int, len(a)+1)
	for i := range rows {
		rows[i] = make([]int, len(b)+1)
		for j := range rows[i] {
			if i == 0 || j == 0 {
				rows[i][j] = i + j
				continue
			}
			replace := rows[i-1][j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			rows[i][j] = min(replace, rows[i-1][j]+1, rows[i][j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				rows[i][j] = min(rows[i][j], rows[i-2][j-2]+1)
			}
		}
	}
	return rows[len(a)][len(b)]
}
