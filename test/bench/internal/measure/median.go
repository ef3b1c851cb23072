// Package measure has what the benchmarks share: the CPU time of other processes, medians over rounds, and the rule for memory.
package measure

import "slices"

// Median returns the middle value, or the higher of the two in the middle.
func Median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// MedianRatio compares two series round by round. Within a round they ran back to back, so its ratio is free of the machine's drift.
func MedianRatio(measured, baseline []float64) float64 {
	ratios := make([]float64, min(len(measured), len(baseline)))
	for round := range ratios {
		ratios[round] = measured[round] / baseline[round]
	}
	return Median(ratios)
}
