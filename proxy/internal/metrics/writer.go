package metrics

import (
	"maps"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"foretile/internal/stats"
)

// writer emits metrics with a set of labels.
type writer struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (w writer) with(name, value string) writer {
	labels := prometheus.Labels{name: strings.ToValidUTF8(value, "\uFFFD")}
	maps.Copy(labels, w.labels)
	return writer{w.out, labels}
}

func (w writer) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("foretile_"+name, help, nil, w.labels)
}

func (w writer) value(name, help string, kind prometheus.ValueType, value float64) {
	w.out <- prometheus.MustNewConstMetric(w.describe(name, help), kind, value)
}

func (w writer) gauge(name, help string, value float64) {
	w.value(name, help, prometheus.GaugeValue, value)
}

func (w writer) counter(name, help string, value uint64) {
	w.value(name, help, prometheus.CounterValue, float64(value))
}

func (w writer) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	w.gauge(name, help, value)
}

func (w writer) histogram(name, help string, h stats.Histogram) {
	buckets, total := map[float64]uint64{}, uint64(0)
	for i, count := range h.Counts {
		if total += count; i < len(h.Bounds) {
			buckets[h.Bounds[i]] = total
		}
	}
	w.out <- prometheus.MustNewConstHistogram(w.describe(name, help), total, h.SumSeconds, buckets)
}
