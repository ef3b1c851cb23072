package seed

import (
	"cmp"
	"fmt"
	"strings"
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
	area.Variant
	// NativeBBox is as in area.Selection.
	NativeBBox  *area.NativeBBox `json:"native_bbox,omitempty"`
	Rate        float64          `json:"rate"`
	Concurrency int              `json:"concurrency"`
	DryRun      bool             `json:"dry_run"`
}

// Selection is the part of the request that chooses tiles.
func (r *Request) Selection() area.Selection {
	return area.Selection{Selector: r.Selector, Variant: r.Variant, NativeBBox: r.NativeBBox}
}

// Check says what is wrong with the rate or the concurrency.
func (r *Request) Check() error {
	if inRange := r.Rate == 0 || r.Rate >= minRate && r.Rate <= 1e9; !inRange {
		return fmt.Errorf("the rate, %v, must be renders a second from %v up, or 0 for no limit", r.Rate, minRate)
	}
	if r.Concurrency < 0 || r.Concurrency > maxConcurrency {
		return fmt.Errorf("the concurrency, %d, must be from 1 to %d", r.Concurrency, maxConcurrency)
	}
	return nil
}

// plan counts a request's tiles, and fetches none.
func (m *Manager) plan(request *Request) (Status, *Selected, error) {
	if err := request.Check(); err != nil {
		return Status{}, nil, err
	}
	chosen, err := m.Select(m.lifetime, request.Selection(), false)
	if err != nil {
		return Status{}, nil, err
	}
	s, sizes := m.estimate(chosen)
	s.Rate, s.Concurrency = request.Rate, cmp.Or(request.Concurrency, defaultConcurrency)
	if warning := termsWarning(chosen.Source.Host()); warning != "" {
		m.Log.Warn("seeding may break a public server's terms", "layer", s.Layer, "dry_run", request.DryRun, "cause", warning)
	}
	if room := m.Tiers.Capacity(); s.EstimatedBytes > room {
		s.Warnings = append(s.Warnings, fmt.Sprintf("The cache holds %s, so it is unlikely to keep all these tiles.", humanize.IBytes(uint64(room))))
	}
	if m.MemoryOnly {
		s.Warnings = append(s.Warnings, "The proxy has neither cache.disk nor cache.redis, so these tiles will last only until it stops.")
	}
	if chosen.secrets != nil {
		s.Warnings = append(s.Warnings, fmt.Sprintf("The parameter %s chooses the tiles but may be a secret, so it is not saved, and a restart of the proxy would end the job.",
			strings.Join(quoted(chosen.secrets), " or ")))
	}
	if request.DryRun {
		s.Cached = m.countCached(chosen.Source, chosen.Plan, sizes)
		s.Cached.Tiles = min(s.Cached.Tiles, s.Total)
	}
	return s, chosen, nil
}

// Estimate describes chosen tiles as a planned job, with their number and size. Its warnings hold for any bulk download.
func (m *Manager) Estimate(chosen *Selected) Status {
	s, _ := m.estimate(chosen)
	return s
}

// estimate also returns the number of tiles at each level.
func (m *Manager) estimate(chosen *Selected) (s Status, sizes []uint64) {
	src, plan := chosen.Source, chosen.Plan
	s = Status{
		Layer: src.Layer, Variant: chosen.Variant, BlockSize: src.BlockSize(), Zoom: plan.Zoom, Bounds: area.BBox(plan.Bounds), State: Planned,
		Created: time.Now().UTC().Truncate(time.Second), Failures: []Failure{}, Warnings: append([]string{}, chosen.Warnings...),
	}
	sizes, s.TotalExact = plan.CountLevels()
	s.Total = region.Sum(sizes)
	s.EstimatedBytes = saturate(float64(s.Total) * m.tileBytes(s.Layer, s.Variant.ID))
	if warning := termsWarning(src.Host()); warning != "" {
		s.Warnings = append(s.Warnings, warning)
	}
	if s.Total == 0 {
		s.Warnings = append(s.Warnings, "No tile is chosen: the area or the zoom lies outside the layer.")
	}
	return s, sizes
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

// tileBytes is the mean size of a variant's tiles, as far as it is known, or else that of its layer's.
func (m *Manager) tileBytes(layer, variant string) float64 {
	var ofVariant, ofLayer float64
	m.mu.Lock()
	for _, j := range m.jobs {
		if s := &j.Status; s.Layer == layer && s.Fetched > 0 {
			ofLayer = float64(s.Bytes) / float64(s.Fetched)
			if s.Variant.ID == variant {
				ofVariant = ofLayer
			}
		}
	}
	m.mu.Unlock()
	return cmp.Or(ofVariant, ofLayer, m.ServedTileBytes(layer), usualTileBytes)
}
