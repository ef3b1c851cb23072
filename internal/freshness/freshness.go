// Package freshness has what upstream, which gives tiles their lifetimes, and the code for a CDN must agree on.
package freshness

import "time"

// DefaultLifetime is how long a tile is fresh if neither its layer nor its origin says.
const DefaultLifetime = 24 * time.Hour
