package upstream

import (
	"fmt"
	"testing"
)

func TestALayersUsualSourceOutlastsClientsVariants(t *testing.T) {
	s := discoverGeoServer(t)
	catalog, usual := s.scope.catalog, s.Match(roadsTile, "").Source
	for n := range 2 * pinnedPerLayer {
		s.Match(roadsTile, fmt.Sprint("n=", n))
	}
	catalog.variants.Clear()
	made := catalog.VariantsMade()
	if s.Match(roadsTile, "").Source != usual || catalog.VariantsMade() != made {
		t.Error("the source was built again")
	}
}
