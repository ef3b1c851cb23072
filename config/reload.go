package config

import (
	"reflect"
	"slices"

	"go.yaml.in/yaml/v4"
)

// Reloaded returns loaded, but with the running values of the keys that only a restart changes, and
// names those of them that differ. It names "tls" when that is turned on or off; new certificate
// files need no restart.
func Reloaded(running, loaded *Config) (next *Config, restartKeys []string) {
	next = new(*loaded)
	next.Listen, next.Admin.Listen, next.Origin = running.Listen, running.Admin.Listen, running.Origin
	next.FastPath, next.Log.Format, next.Limits = running.FastPath, running.Log.Format, running.Limits
	next.Limits.ShutdownDelay, next.Limits.PerClient = loaded.Limits.ShutdownDelay, loaded.Limits.PerClient
	next.Upstream.CAFile, next.Upstream.MaxPassThrough = running.Upstream.CAFile, running.Upstream.MaxPassThrough
	next.Prefetch.Model, next.Cache = running.Prefetch.Model, running.Cache
	shown := func(c *Config, path string) *yaml.Node { return c.schema().find(path).show(view{reveal: true}, path) }
	for _, path := range next.schema().leaves("") {
		if !reflect.DeepEqual(shown(next, path), shown(loaded, path)) {
			restartKeys = append(restartKeys, path)
		}
	}
	if (running.TLS.Cert == "") != (loaded.TLS.Cert == "") {
		next.TLS, restartKeys = running.TLS, slices.Insert(restartKeys, 0, "tls")
	}
	return next, restartKeys
}
