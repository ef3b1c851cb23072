package config

import (
	"errors"
	"net/url"
	"path"
	"regexp"
	"strings"

	"foretile/internal/urltemplate"
	"foretile/tile"
)

const (
	pmtilesSuffix = ".pmtiles"
	mbtilesSuffix = ".mbtiles"
)

var (
	anyScheme = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]+://`)
	// archivePrefix is how MapLibre and TileServer GL mark an archive.
	archivePrefix = regexp.MustCompile(`(?i)^(pm|mb)tiles://`)
)

// archiveSuffix returns .pmtiles or .mbtiles for an archive's path or URL, and "" for anything else.
func archiveSuffix(address string) string {
	name := archivePrefix.ReplaceAllString(address, "")
	if strings.Contains(name, "://") {
		if urltemplate.IsTemplate(name) {
			return ""
		}
		name, _, _ = strings.Cut(name, "#")
		name, _, _ = strings.Cut(name, "?")
		_, name, _ = strings.Cut(name, "://")
		_, name, _ = strings.Cut(name, "/") // a host is not a file
	} else if _, err := parseTemplate(name); err == nil { // a QGIS source, whose template is percent-encoded
		return ""
	}
	if suffix := strings.ToLower(path.Ext(name)); suffix == pmtilesSuffix || suffix == mbtilesSuffix {
		return suffix
	}
	return ""
}

func isWebAddress(address string) bool {
	scheme := strings.ToLower(anyScheme.FindString(address))
	return scheme == "http://" || scheme == "https://"
}

// isLayerURL reports whether an origin is short for one layer, and so is not a map server.
// A server may well have a path that ends in .mbtiles, since no such file can be read over HTTP.
func isLayerURL(origin string) bool {
	suffix := archiveSuffix(origin)
	return urltemplate.IsTemplate(origin) || suffix == pmtilesSuffix || suffix == mbtilesSuffix && !isWebAddress(origin)
}

// parseArchive returns a path, or the URL of a PMTiles file.
func parseArchive(text string) (string, error) {
	address := archivePrefix.ReplaceAllString(text, "")
	switch scheme := strings.ToLower(anyScheme.FindString(address)); {
	case scheme == "":
		return filePath.parse(address)
	case scheme == "file://":
		u, err := url.Parse(address)
		if err != nil || u.Host != "" && u.Host != "localhost" {
			return "", errors.New("write the file's path, with no file://")
		}
		return filePath.parse(u.Path)
	case archiveSuffix(address) == mbtilesSuffix:
		return "", errors.New("MBTiles can only be read from a local file: download it, or convert it to PMTiles")
	case !isWebAddress(address):
		return "", errors.New("an archive is read from a path, or from an http:// or https:// URL: for a bucket, give the object's https:// URL")
	case strings.Contains(address, "#"):
		return "", errFragment
	}
	return webURL.parse(urltemplate.EscapeJSON(address))
}

// IsOnTheWeb reports whether URL starts with http:// or https://. That of one of Config.Archives may be a file's path instead.
func (l *LayerSettings) IsOnTheWeb() bool { return isWebAddress(l.URL) }

// IsMBTiles reports whether one of Config.Archives is MBTiles, and not PMTiles.
func (l *LayerSettings) IsMBTiles() bool { return archiveSuffix(l.URL) == mbtilesSuffix }

func isLocalArchive(address string) bool {
	return !anyScheme.MatchString(address) && archiveSuffix(address) != ""
}

// checkArchiveLayer refuses the keys that an archive cannot obey, and clears those that it has from defaults.
func (r *reader) checkArchiveLayer(path string, layer *LayerSettings) {
	r.checkSecretParams(path, layer)
	if r.isWritten(path, "grid") && layer.grid != nil && r.setGrid(path, layer) && !layer.Grid.SameTiles(tile.WebMercator) {
		r.failKey(child(path, "grid"), "PMTiles and MBTiles are always in WebMercatorQuad: remove this key")
	}
	if r.isWritten(path, "zoom_offset") && layer.ZoomOffset != 0 {
		r.failKey(child(path, "zoom_offset"), "an archive's levels cannot be shifted: remove this key")
	}
	if r.isWritten(path, "params") && len(layer.Params) > 0 {
		r.failKey(child(path, "params"), "an archive has one map, whatever a client's parameters: remove this key")
	}
	if !r.isWritten(path, "tile_size") {
		layer.TileSize = 0
	}
	layer.grid, layer.Grid, layer.ZoomOffset, layer.Params = nil, nil, 0, nil
}
