package config

import (
	"slices"
	"strings"
)

// schema ties every key to its field. Reading, printing, reloading and the test of
// docs/reference/configuration.md all work from it.
//
// A section is a YAML mapping with fixed keys. In it, one binds a field to a single value and many to a list,
// and the kind that they are given parses and prints each value.
func (c *Config) schema() section {
	redis := &c.Cache.Redis
	return section{
		{"listen", one(&c.Listen, listenAddress(""))},
		{"public_url", one(&c.PublicURL, publicURL)},
		{"trusted_proxies", many(&c.TrustedProxies, network)},
		{"tls", section{
			{"cert", one(&c.TLS.Cert, filePath)},
			{"key", one(&c.TLS.Key, filePath)},
		}},
		{"fast_path", one(&c.FastPath, boolean)},
		{"cors", section{
			{"origins", many(&c.CORS.Origins, webOrigin)},
		}},
		{"log", section{
			{"level", one(&c.Log.Level, logLevel)},
			{"format", one(&c.Log.Format, choice("text", "json"))},
			{"access", one(&c.Log.Access, accessLog)},
		}},
		{"admin", section{
			{"listen", one(&c.Admin.Listen, listenAddress("127.0.0.1"))},
			{"token", one(&c.Admin.Token, adminToken)},
		}},
		{"limits", c.Limits.schema()},
		{"origin", one(&c.Origin, originURL)},
		{"credentials", c.Credentials.schema()},
		{"defaults", c.Defaults.defaultsSchema()},
		{"origins", originMap{c}},
		{"layers", layerMap{c}},
		{"upstream", c.Upstream.schema()},
		{"prefetch", section{
			{"model", one(&c.Prefetch.Model, choice("auto", "gudc", "none"))},
			{"budget", one(&c.Prefetch.Budget, fraction(10))},
		}},
		{"cache", section{
			{"memory", section{
				{"size", one(&c.Cache.Memory.Size, capacity)},
				{"policy", one(&c.Cache.Memory.Policy, choice("stat", "stat-classic", "gudc", "tinylfu", "2q", "lru"))},
			}},
			{"disk", section{
				{"path", one(&c.Cache.Disk.Path, filePath)},
				{"size", one(&c.Cache.Disk.Size, capacity)},
			}},
			{"redis", section{
				{"prefix", one(&redis.Prefix, keyPrefix)},
				{"timeout", one(&redis.Timeout, timeout)},
				{"nodes", nodeList{&redis.Nodes}},
				{"replication", section{
					{"budget", one(&redis.Replication.Budget, fraction(1))},
					{"interval", one(&redis.Replication.Interval, timeout)},
				}},
			}},
		}},
		{"watch", watchList{&c.Watch}},
		{"cdn", c.CDN.schema()},
	}
}

// readingOrder is schema with upstream first, so that origins can inherit from it.
func (c *Config) readingOrder() section {
	keys := c.schema()
	at := slices.Index(keys.names(), "upstream")
	return slices.Concat(keys[at:at+1], keys[:at], keys[at+1:])
}

func (c *Credentials) schema() section {
	return section{
		{"headers", many(&c.Headers, fieldName)},
		{"cookies", many(&c.Cookies, fieldName)},
		{"params", many(&c.Params, paramName)},
	}
}

func (u *Upstream) schema() section {
	return section{
		{"max_requests", one(&u.MaxRequests, integer(1, 1<<16))},
		{"max_queue", one(&u.MaxQueue, integer(1, 1<<20))},
		{"max_pass_through", one(&u.MaxPassThrough, integer(1, 1<<16))},
		{"timeout", one(&u.Timeout, timeout)},
		{"max_tile_size", one(&u.MaxTileSize, tileSize)},
		{"ca_file", one(&u.CAFile, filePath)},
	}
}

func (n *RedisNode) schema() section {
	return section{
		{"url", one(&n.URL, redisURL)},
		{"capacity", one(&n.Capacity, capacity)},
		{"max_requests", one(&n.MaxRequests, integer(1, 1<<16))},
	}
}

// knownKeys returns the path of every key, with those of defaults given once, under a layer.
// Those of cdn come last, since a misplaced url or ttl is seldom meant for it.
func knownKeys() []string {
	isListedBelow := func(path string) bool { return strings.HasPrefix(path, "defaults.") || strings.HasPrefix(path, "cdn.") }
	return slices.Concat(
		slices.DeleteFunc(Default().schema().leaves(""), isListedBelow),
		new(LayerSettings).schema().leaves("layers.NAME"),
		new(Auth).schema().leaves("layers.NAME.auth"),
		new(RedisNode).schema().leaves("cache.redis.nodes"),
		new(Watch).schema().leaves("watch"),
		new(CDN).schema().leaves("cdn"),
	)
}
