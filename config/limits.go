package config

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// Limits bounds what clients of the tile listener can hold.
type Limits struct {
	MaxConnections int
	HeaderTimeout  time.Duration // to send a request's head
	IdleTimeout    time.Duration // between requests
	WriteTimeout   time.Duration // to take a tile
	ShutdownDelay  time.Duration // for which tiles are still served once /readyz fails
	DrainTimeout   time.Duration // for requests in progress at shutdown
	PerClient      PerClient
}

// PerClient bounds the rate of each client.
type PerClient struct {
	// Requests and Misses are for each second. 0 is no limit.
	Requests, Misses float64
	// Burst is how much of those rates a client may save up, and use at once.
	Burst time.Duration
	// Exempt are the networks that have no limit.
	Exempt []netip.Prefix
}

const defaultBurst = 10 * time.Second

func (l *Limits) schema() section {
	return section{
		{"max_connections", one(&l.MaxConnections, integer(1, 1<<20))},
		{"header_timeout", one(&l.HeaderTimeout, timeout)},
		{"idle_timeout", one(&l.IdleTimeout, timeout)},
		{"write_timeout", one(&l.WriteTimeout, timeout)},
		{"shutdown_delay", one(&l.ShutdownDelay, optionalDuration(time.Hour))},
		{"drain_timeout", one(&l.DrainTimeout, timeout)},
		{"per_client", section{
			{"requests", one(&l.PerClient.Requests, perSecond)},
			{"misses", one(&l.PerClient.Misses, perSecond)},
			{"burst", one(&l.PerClient.Burst, duration(0, day))},
			{"exempt", many(&l.PerClient.Exempt, network)},
		}},
	}
}

var perSecond = kind[float64]{
	parse: func(text string) (float64, error) {
		if isOff(text) {
			return 0, nil
		}
		rate, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(strings.ToLower(text), "/s")), 64)
		if err == nil && (rate == 0 || rate >= 0.001 && rate <= 1e9) {
			return rate, nil
		}
		return 0, errors.New("must be a number for each second, such as 200 or 0.5, from 0.001 to 1000000000; or off")
	},
	format: func(rate float64) string {
		if rate == 0 {
			return ""
		}
		return strconv.FormatFloat(rate, 'f', -1, 64)
	},
}
