package main

import (
	"context"
	"strings"

	"foretile/proxy/catalog"
	"foretile/proxy/dropin"
	"foretile/upstream/ogc"
)

// checkSite discovers the drop-in origin's layers, and fetches a tile of each in each of its grids.
func checkSite(ctx context.Context, c *checkup) {
	subject := "origin " + c.cfg.ShownOrigin()
	site, err := dropin.New(c.cfg, c.client, nil, c.log)
	if err != nil {
		c.fail(subject, "%v", err)
		return
	}
	defer site.Close()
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
		c.ok(subject, "its documents name %s; requests go to the origin instead", strings.Join(report.OtherHosts, ", "))
	}
	for _, skipped := range report.Skipped {
		c.warn("layer "+skipped.Layer, "passes through uncached, wholly or in part: %s", skipped.Reason)
	}
	for _, name := range site.UnmatchedSettings() {
		c.warn("layer "+name, "the config has settings for it, but the origin does not list it")
	}
	if len(site.Layers()) == 0 {
		c.fail(subject, "it lists no layer that can be cached")
	}
	c.offerServices(report.Services)
	c.tryLayers(c.listGrids(site))
}

// listGrids reports each layer's grids. It returns the layers, each followed by a stand-in for every further grid.
func (c *checkup) listGrids(site *dropin.Site) (toTry []*catalog.Layer) {
	for _, layer := range site.Layers() {
		toTry = append(toTry, layer)
		var names []string
		for _, grid := range site.Grids(layer.Name) {
			if grid.Source.ID != layer.Default.ID {
				toTry = append(toTry, &catalog.Layer{Name: layer.Name + " in " + grid.Name, Settings: layer.Settings, Default: grid.Source})
			} else if layer.XYZ != nil {
				grid.Name += " (also as XYZ)"
			}
			names = append(names, grid.Name)
		}
		if len(names) == 0 {
			c.ok("layer "+layer.Name, "found in WMS only")
		} else {
			c.ok("layer "+layer.Name, "found in %s", strings.Join(names, ", "))
		}
	}
	return toTry
}

func (c *checkup) offerServices(services []dropin.Service) {
	guarded := c.cfg.Defaults.Auth != nil
	for _, layer := range c.cfg.Layers {
		guarded = guarded || layer.URL == "" && layer.Auth != nil
	}
	labels := map[ogc.Kind]string{ogc.WMTS: "WMTS", ogc.WMS: "WMS", ogc.TileJSON: "TileJSON", ogc.Catalog: "Catalog"}
	var lines []string
	for _, service := range services {
		label, address := labels[service.Kind], c.baseURL()+service.Where
		if label == "" {
			label = "TMS"
		}
		if guarded && strings.Contains(service.Where, "?") {
			address += "&key=YOUR_KEY"
		} else if guarded {
			address += "?key=YOUR_KEY"
		}
		lines = append(lines, label, address)
	}
	c.offer("The origin's own services, with every layer and grid, for QGIS, GDAL and OpenLayers", lines...)
}
