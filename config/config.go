// Package config turns a YAML file, the environment and flags into checked settings.
//
// A program that embeds the proxy gets a [Config] from [Load], [Parse] or [Default], and may then set its fields.
// Those three, [Config.Print], the constants and the types' fields keep working in later releases.
// [Reloaded] and the other methods are exported only for foretile's own packages, and may change.
package config

import (
	"log/slog"
	"net/netip"
	"time"
)

// Config is the effective configuration, whose keys docs/reference/configuration.md describes.
// It must not change once a proxy has it.
type Config struct {
	Listen         string
	PublicURL      string // without a trailing slash
	TrustedProxies []netip.Prefix
	TLS            TLS
	FastPath       bool
	CORS           CORS
	Log            Log
	Admin          Admin
	Limits         Limits

	Origin      string
	Credentials Credentials
	Defaults    LayerSettings
	// The file's layers are grouped by where their tiles come from, and have Defaults merged in. Layers have a template,
	// Archives are PMTiles or MBTiles files, Discovered are found at Origin, and Supplied are those of Inputs.Supplied.
	Layers, Archives, Discovered, Supplied map[string]*LayerSettings

	// Origins are the named ones. The settings of their layers are there, and not in the four maps above.
	Origins map[string]*NamedOrigin

	Upstream Upstream
	Prefetch Prefetch
	Cache    Cache

	Watch []Watch
	CDN   CDN

	// unexpanded holds, by key, the values that were written with ${NAME}, as they were written.
	// An empty one marks a plain value.
	unexpanded map[string]string
	// originName is set in the result of ForOrigin.
	originName string
}

// TLS names the tile listener's certificate files.
type TLS struct{ Cert, Key string }

// CORS lists the web origins that may read tiles, or "*".
type CORS struct{ Origins []string }

// Log holds the logging settings.
type Log struct {
	Level  slog.Level
	Format string // text or json
	Access string // off, stdout or a file
}

// Admin holds the admin listener's settings.
type Admin struct{ Listen, Token string }

// Credentials lists what makes a drop-in request private.
type Credentials struct{ Headers, Cookies, Params []string }

// Upstream holds the origin client's settings.
type Upstream struct {
	MaxRequests    int
	MaxQueue       int
	MaxPassThrough int
	Timeout        time.Duration
	MaxTileSize    int64
	CAFile         string
}

// Prefetch holds the prediction settings.
type Prefetch struct {
	Model  string // auto, gudc or none
	Budget float64
}

// Cache holds the settings of the tiers.
type Cache struct {
	Memory Memory
	Disk   Disk
	Redis  Redis
}

// Memory holds the memory tier's settings.
type Memory struct {
	Size   int64
	Policy string
}

// Disk holds the disk tier's settings. The tier is off when Path is empty.
type Disk struct {
	Path string
	Size int64
}

// Redis holds the Redis tier's settings. The tier is off when there are no Nodes.
type Redis struct {
	Prefix      string
	Timeout     time.Duration
	Nodes       []RedisNode
	Replication Replication
}

// RedisNode is one server, Sentinel group or cluster.
type RedisNode struct {
	URL         string
	Capacity    int64 // 0: 80% of maxmemory, else 1 GiB
	MaxRequests int
}

// Replication holds the settings for copies of hot tiles.
type Replication struct {
	Budget   float64 // share of capacity, 0 to 1; 0 turns replication off
	Interval time.Duration
}
