package config

import (
	"time"

	"foretile/tile"
)

const (
	defaultStale       = 24 * time.Hour
	defaultNegativeTTL = time.Minute
	defaultBrowserTTL  = 10 * time.Minute
	// defaultEditPadding is enough pixels for a marker, a wide road or a short label.
	defaultEditPadding = 64
)

// Default returns the settings that apply where nothing else is said.
func Default() *Config {
	return &Config{
		Listen:   ":8090",
		FastPath: true,
		CORS:     CORS{Origins: []string{"*"}},
		Log:      Log{Format: "text", Access: "off"},
		Admin:    Admin{Listen: "127.0.0.1:8091"},
		Limits: Limits{
			PerClient:      PerClient{Burst: defaultBurst},
			MaxConnections: 16384,
			HeaderTimeout:  10 * time.Second,
			IdleTimeout:    2 * time.Minute,
			WriteTimeout:   time.Minute,
			DrainTimeout:   30 * time.Second,
		},
		Credentials: Credentials{
			Headers: []string{"Authorization"},
			Cookies: []string{"JSESSIONID"},
			Params:  []string{"authkey", "token", "key", "api_key", "access_token"},
		},
		Defaults: LayerSettings{
			Subdomains:  []string{"a", "b", "c"},
			MaxZoom:     tile.MaxZoom,
			Bounds:      tile.World,
			Stale:       defaultStale,
			NegativeTTL: defaultNegativeTTL,
			BrowserTTL:  defaultBrowserTTL,
		},
		Layers: map[string]*LayerSettings{}, Archives: map[string]*LayerSettings{},
		Discovered: map[string]*LayerSettings{}, Supplied: map[string]*LayerSettings{},
		Upstream: Upstream{MaxRequests: 32, MaxQueue: 8192, MaxPassThrough: 64, Timeout: 30 * time.Second, MaxTileSize: 16 << 20},
		Prefetch: Prefetch{Model: "auto", Budget: 0.25},
		Cache: Cache{
			Memory: Memory{Size: 256 << 20, Policy: "stat"},
			Disk:   Disk{Size: 10 << 30},
			Redis:  Redis{Prefix: "foretile", Timeout: 100 * time.Millisecond, Replication: Replication{Budget: 0.05, Interval: time.Minute}},
		},
	}
}
