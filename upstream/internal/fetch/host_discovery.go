package fetch

import (
	"errors"
	"time"
)

// Discovery ties the discovery of a host's layers to the host's health, and to its Retry-After.
type Discovery struct{ host *host }

// NewDiscovery lists the host in Stats, though none of its layers may be known yet.
func (c *Client) NewDiscovery(host string) Discovery { return Discovery{c.host(host)} }

// Report takes the outcome of a discovery, whose words hold no secret.
func (d Discovery) Report(err error) {
	h := d.host
	h.mu.Lock()
	defer h.mu.Unlock()
	h.discovery = ""
	if err != nil {
		h.discovery = err.Error()
	}
	if failure, ok := errors.AsType[*Error](err); ok {
		h.noteRetryAfter(failure)
	}
	h.logHealth(time.Now())
}

// Failing reports whether the last Report was of an error.
func (d Discovery) Failing() bool {
	d.host.mu.Lock()
	defer d.host.mu.Unlock()
	return d.host.discovery != ""
}

// Paused returns an error while the host has asked to be left alone, and otherwise nil.
func (d Discovery) Paused() *Error {
	d.host.mu.Lock()
	defer d.host.mu.Unlock()
	return d.host.paused(time.Now())
}
