package directory

import (
	"testing"
	"time"
)

// BenchmarkYearOfFiles times a poll that finds nothing new among a year of minutely lists. It writes half a million files.
func BenchmarkYearOfFiles(b *testing.B) {
	s := newScene(b)
	s.writeDays(365, 24*60)
	timePoll := func() float64 {
		began := time.Now()
		s.must(s.poll())
		return time.Since(began).Seconds()
	}
	first := timePoll()
	s.restart()
	resumed := timePoll()
	s.expectWithin(2 * settleTime)
	for b.Loop() {
		s.must(s.poll())
	}
	b.ReportMetric(first, "s/first-poll")
	b.ReportMetric(resumed, "s/restart")
	b.ReportMetric(float64(s.purges), "purges")
	b.ReportMetric(float64(len(s.position)), "B/position")
}
