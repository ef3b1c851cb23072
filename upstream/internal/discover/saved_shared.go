package discover

import (
	"context"
	"crypto/sha256"
	"fmt"

	"foretile/internal/state"
)

// SharedStore keeps data where other proxies find it. Its faults are its own to log.
type SharedStore interface {
	// LoadState returns nil if there is nothing under the name.
	LoadState(ctx context.Context, name string) []byte
	// SaveState costs little if the store has that very data already.
	SaveState(ctx context.Context, name string, data []byte)
}

// sharedName covers defaults.headers too, since another account may be shown other layers.
func (s *Server) sharedName(headers map[string]string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s\n%q", s.identity(), headers))
	return fmt.Sprintf("%s:%x", savedName, sum[:16])
}

// share lets a new proxy serve from Redis while the origin is down. It is repeated
// after every discovery, since a node may have been down or have lost its data.
func (s *Server) share(encoded []byte) {
	if s.shared != nil && encoded != nil {
		s.shared.SaveState(s.running, s.sharedName(s.View().Config.Defaults.Headers), state.Encode(savedVersion, encoded))
	}
}

// loadShared returns what another proxy has discovered, or nothing.
func (s *Server) loadShared(headers map[string]string) findings {
	if s.shared == nil {
		return findings{}
	}
	data, version, _ := state.Decode(s.shared.LoadState(s.running, s.sharedName(headers))) // damage gives the version 0
	return s.decode(data, version)
}
