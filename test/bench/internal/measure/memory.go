package measure

// AllowedRSS returns the bytes that docs/operate/scaling.md tells an operator to give a proxy whose memory tier has this size.
func AllowedRSS(tierSize int64) int64 { return max(tierSize*3/2, tierSize+64<<20) }
