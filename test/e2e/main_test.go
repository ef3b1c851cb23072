// Package e2e tests the foretile binary as its users run it, against real servers and clients.
package e2e

import (
	"testing"

	"foretile/test/rig"
)

func TestMain(m *testing.M) {
	defer rig.RemoveBinary()
	m.Run()
}
