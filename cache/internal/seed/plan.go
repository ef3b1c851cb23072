package seed

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"foretile/cache/internal/region"
	"foretile/internal/publichost"
	"foretile/tile/area"
)

const (
	defaultConcurrency = 4
	maxConcurrency     = 64
	minRate            = 0.001
	// usualTileBytes stands in for a layer of which no tile has been seen.
	usualTileBytes = 20 << 10
)

// Request is the body of POST /api/seed.
type Request struct {
	area.Selector
	Rate        float64 `json:"rate"`
	Concurrency int     `json:"concurrency"`
	DryRun      bool    `json:"dry_run"`
}

// Check says what is wrong with the rate or the concurrency.
func (r *Request) Check() error {
	if inRange := r.Rate == 0 || r.Rate >= minRate && r.Rate <= 1e9; !inRange {
		return fmt.Errorf("the rate, %v, must be tiles a second from %v up, or 0 for no limit", r.Rate, minRate)
	}
	if r.Concurrency < 0 || r.Concurrency > maxConcurrency {
		return fmt.Errorf("the concurrency, %d, must be from 1 to %d", r.Concurrency, maxConcurrency)
	}
	return nil
}

// plan counts a request's tiles, and fetches nothing.
func (m *Manager) plan(request *Request) (Status, error) {
	if err := request.Check(); err != nil {
		return Status{}, err
	}
	src := m.Source(request.Layer)
	if src == nil {
		return Status{}, fmt.Errorf("layer %q has no tiles that can be seeded", request.Layer)
	}
	plan, err := region.NewPlan(&src.Set, &request.Selector)
	if err != nil {
		return Status{}, err
	}
	s := Status{
		Layer: request.Layer, Zoom: plan.Zoom, Bounds: area.BBox(plan.Bounds), Rate: request.Rate,
		Concurrency: cmp.Or(request.Concurrency, defaultConcurrency), State: Planned,
		Created: time.Now().UTC().Truncate(time.Second), Failures: []Failure{}, Warnings: []string{},
	}
	s.Total, s.TotalExact = plan.Count()
	s.EstimatedBytes = saturate(float64(s.Total) * m.tileBytes(request.Layer))
	if warning := termsWarning(src.Host()); warning != "" {
		s.Warnings = append(s.Warnings, warning)
		m.Log.Warn("seeding may break a public server's terms", "layer", request.Layer, "dry_run", request.DryRun, "cause", warning)
	}
	switch room := m.Tiers.Capacity(); {
	case s.Total == 0:
		s.Warnings = append(s.Warnings, "No tile is chosen: the area or the zoom lies outside the layer.")
	case s.EstimatedBytes > room:
		s.Warnings = append(s.Warnings, fmt.Sprintf("The cache holds %s, so it is unlikely to keep all these tiles.", humanize.IBytes(uint64(room))))
	}
	if m.MemoryOnly {
		s.Warnings = append(s.Warnings, "The proxy has neither cache.disk nor cache.redis, so these tiles will last only until it stops.")
	}
	return s, nil
}

// termsWarning is "" unless the host is a public server. It is no refusal, since the operator may have permission.
func termsWarning(host string) string {
	switch {
	case publichost.IsOpenStreetMap(host):
		return fmt.Sprintf("The tiles come from %s, and %s bans bulk download such as seeding. Seed from your own server, or from a provider that allows it.",
			host, publichost.OpenStreetMapPolicy)
	case publichost.Is(host):
		return fmt.Sprintf("The tiles come from %s, a public server whose usage policy may ban bulk download such as seeding. Read it first.", host)
	}
	return ""
}

// tileBytes is the mean size of a layer's tiles, as far as it is known.
func (m *Manager) tileBytes(layer string) float64 {
	m.mu.Lock()
	for _, j := range slices.Backward(m.jobs) {
		if s := &j.Status; s.Layer == layer && s.Fetched > 0 {
			defer m.mu.Unlock()
			return float64(s.Bytes) / float64(s.Fetched)
		}
	}
	m.mu.Unlock()
	return cmp.Or(m.ServedTileBytes(layer), usualTileBytes)
}
