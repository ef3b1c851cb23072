package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"foretile/cache"
)

func describePlan(job cache.SeedJob) string {
	text := fmt.Sprintf("%s%s, about %s: layer %q", aboutUnless(job.TotalExact), countOf(job.Total, "tile"), roundSize(job.EstimatedBytes), job.Layer)
	if variant := describeJobVariant(job); variant != "" {
		text += " (" + variant + ")"
	}
	text += ", zoom " + job.Zoom.String()
	if job.BlockSize > 1 {
		text += fmt.Sprintf(", in metatiles of %d×%[1]d", job.BlockSize)
	}
	return text
}

// describeJobVariant is "" for a layer's default.
func describeJobVariant(job cache.SeedJob) string {
	v := job.Variant
	if v.Default || v.ID == "" {
		return ""
	}
	parts := []string{"variant " + v.ID, v.Grid, v.Format}
	if v.Retina {
		parts = append(parts, "@2x")
	}
	if v.Style != "" {
		parts = append(parts, "style "+v.Style)
	}
	for _, name := range slices.Sorted(maps.Keys(v.Params)) {
		parts = append(parts, name+"="+strings.Join(v.Params[name], "&"+name+"="))
	}
	if v.Accept != "" {
		parts = append(parts, "Accept "+v.Accept)
	}
	// This text comes from an origin's documents or from other operators, so control characters are escaped.
	quoted := fmt.Sprintf("%q", strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", "))
	return quoted[1 : len(quoted)-1]
}

// describeCached needs a dry run's job.
func describeCached(job cache.SeedJob) string {
	c, percent := job.Cached, 100
	if c.Tiles < job.Total {
		percent = min(int(100*float64(c.Tiles)/float64(job.Total)), 99)
	}
	about := aboutUnless(c.Exact)
	text := fmt.Sprintf("already cached: %s%s (%d%%); %s%s left", about, countOf(c.Tiles, "tile"), percent, about, countOf(c.RendersLeft, "render"))
	if !c.Exact {
		text += fmt.Sprintf(" (estimated from a sample of %s)", countOf(c.Checked, "tile"))
	}
	return text
}

func summarizeJob(job cache.SeedJob) string {
	renders := ""
	if job.BlockSize > 1 {
		renders = " in " + countOf(job.Renders, "render")
	}
	return fmt.Sprintf("job %s %s: %d of %s; %d fetched (%s)%s, %d already fresh, %d failed",
		job.ID, job.State, job.Done, countOf(job.Total, "tile"), job.Fetched, roundSize(int64(job.Bytes)), renders, job.Skipped, job.Failed)
}
