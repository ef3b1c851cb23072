// Package publichost knows the public tile servers whose terms limit what a proxy may fetch.
// A host may have a port.
package publichost

import (
	"net/url"
	"slices"
	"strings"
)

// OpenStreetMapPolicy names the terms of the hosts for which IsOpenStreetMap is true. They ban
// bulk download, and a User-Agent that does not name the application.
const OpenStreetMapPolicy = "OpenStreetMap's tile usage policy (https://operations.osmfoundation.org/policies/tiles/)"

// publicDomains serve tiles on donated capacity, or under terms that rule out fetching
// tiles which nobody is looking at.
var publicDomains = []string{
	"openstreetmap.org", "osm.org", "openstreetmap.de", "openstreetmap.fr", "osm.ch", "openstreetmap.jp", "openstreetmap.bzh",
	"opentopomap.org", "openrailwaymap.org", "openseamap.org", "opensnowmap.org", "waymarkedtrails.org", "memomaps.de",
	"wikimedia.org", "wmflabs.org", "thunderforest.com", "opencyclemap.org", "stadiamaps.com", "cartocdn.com",
	"google.com", "googleapis.com", "virtualearth.net", "arcgisonline.com", "mapbox.com", "maptiler.com",
}

// selfHosted are within those domains, but hold the customer's own files.
var selfHosted = []string{"storage.googleapis.com"}

// Is reports whether a host is one of those servers.
func Is(host string) bool { return isWithin(host, publicDomains...) && !isWithin(host, selfHosted...) }

// IsOpenStreetMap reports whether a host is the OpenStreetMap Foundation's own tile server, under any of its names.
func IsOpenStreetMap(host string) bool {
	return isWithin(host, "tile.openstreetmap.org", "tile.osm.org")
}

func isWithin(host string, domains ...string) bool {
	name := strings.ToLower(strings.TrimSuffix((&url.URL{Host: host}).Hostname(), "."))
	return slices.ContainsFunc(domains, func(domain string) bool { return name == domain || strings.HasSuffix(name, "."+domain) })
}
