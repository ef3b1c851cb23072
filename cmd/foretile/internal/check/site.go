package check

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"foretile/upstream"
)

// checkSite discovers the drop-in origin's layers, and fetches a tile of each in each of its grids.
func checkSite(ctx context.Context, c *checkup, site *upstream.Site) {
	subject := "origin " + c.cfg.ShownOrigin()
	if c.mount != "" {
		subject = "origin " + c.mount[1:] + " at " + c.cfg.ShownOrigin()
	}
	report, err := site.Discover(ctx)
	if err != nil {
		c.fail(subject, "%v", err)
		return
	}
	for _, service := range report.Services {
		c.ok(subject, "%s at %s", service.Kind, service.Where)
	}
	for _, problem := range report.Problems {
		c.warn(subject, "%s: %v", problem.Where, problem.Err)
	}
	if report.TileRoot != "" {
		c.ok(subject, "tiles are fetched from %s, without the origin's credentials", report.TileRoot)
	} else if len(report.OtherHosts) > 0 {
		c.ok(subject, "its documents advertise %s; foretile fetches from the URL that you gave", strings.Join(report.OtherHosts, ", "))
	}
	for _, skipped := range report.Skipped {
		c.warn("layer "+c.fullName(skipped.Layer), "passes through uncached, wholly or in part: %s", skipped.Reason)
	}
	for _, name := range report.Unmatched {
		c.warn("layer "+c.fullName(name), "the config has settings for it, but the origin does not list it")
	}
	for _, problem := range site.SettingProblems() {
		c.warn(subject, "%s", problem)
	}
	if len(site.Layers()) == 0 {
		c.fail(subject, "it lists no layer that can be cached")
	}
	c.offerServices(report)
	c.try(ctx, c.listGrids(site))
}

// listGrids reports each layer's grids. It returns a trial for each layer, and one for each of its other grids.
func (c *checkup) listGrids(site *upstream.Site) (trials []trial) {
	for _, layer := range site.Layers() {
		trials = append(trials, trialOf(layer))
		var names []string
		for name, source := range site.Grids(layer.Name) {
			if source.ID != layer.Default.ID {
				trials = append(trials, trial{layer.FullName() + " in " + name, layer, source})
			} else if layer.HasXYZ() {
				name += " (also as XYZ)"
			}
			names = append(names, name)
		}
		switch subject := "layer " + layer.FullName(); len(names) {
		case 0:
			c.ok(subject, "found in WMS only")
		case 1:
			c.ok(subject, "found in the grid %s", names[0])
		default:
			c.ok(subject, "found in the grids %s", strings.Join(names, ", "))
		}
	}
	return trials
}

func (c *checkup) offerServices(report upstream.Discovery) {
	// A request that passes through must satisfy the rules of all the origin's layers.
	key := keyParam(c.cfg.Defaults.Auth)
	for _, name := range slices.Sorted(maps.Keys(c.cfg.Discovered)) {
		key = cmp.Or(key, keyParam(c.cfg.Discovered[name].Auth))
	}
	var lines []string
	hasWMS := false
	for _, service := range report.Services {
		address := c.baseURL() + service.Where
		if key != "" && strings.Contains(service.Where, "?") {
			address += "&" + key
		} else if key != "" {
			address += "?" + key
		}
		lines = append(lines, service.Protocol, address)
		hasWMS = hasWMS || service.Protocol == "WMS"
		if directory, rawQuery, isTerrain := strings.Cut(address, "/layer.json"); isTerrain {
			lines = append(lines, cesiumLine(directory+"/"+rawQuery)...)
		}
	}
	if hasWMS {
		lines = append(lines, "Note", "A GetMap of a whole view, as QGIS sends by default, is cached only if its layer has assemble: true.")
	}
	heading := "The origin's own services"
	if c.mount != "" {
		heading = "The services of " + c.mount[1:]
	}
	c.offer(heading+", with every layer and grid, for QGIS, GDAL and OpenLayers", lines...)
}
