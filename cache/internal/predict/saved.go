package predict

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"foretile/cache/internal/gudc"
	"foretile/internal/codec"
)

// The versions that Save writes. A version must change with the meaning of any feature.
const (
	autoVersion = 2
	gudcVersion = 1
	// Version 1 of auto has the first eight features, in smaller tables, and the first four actions.
	version1Features    = styleFeature
	version1FeatureSize = 1024
)

var errDamaged = errors.New("the saved model is damaged")

func errVersion(version, newest uint16) error {
	return fmt.Errorf("it has version %d, and this release reads up to %d", version, newest)
}

// Save returns what the model has learned, or nil for one that saves nothing.
func (p *Planner) Save() (data []byte, version uint16) { return p.model.save() }

// Restore puts back what Save returned for the same model, in this release or an earlier one. Call it before the first request.
func (p *Planner) Restore(data []byte, version uint16) error { return p.model.restore(data, version) }

// savedWeight is a weight that has moved from zero.
type savedWeight struct {
	Index            uint16 // feature × featureSize + value
	Weight, Evidence float32
}

func (m *auto) save() ([]byte, uint16) {
	var weights []savedWeight
	for i := range featureCount * featureSize {
		if w := m.regression[i/featureSize][i%featureSize]; w.evidence > 0 {
			weights = append(weights, savedWeight{uint16(i), w.weight, w.evidence})
		}
	}
	data, _ := binary.Append(binary.BigEndian.AppendUint16(nil, uint16(len(weights))), binary.BigEndian, weights)
	if m.sequences == nil {
		return data, autoVersion
	}
	appendPosition := func(dst []byte, s position) []byte { return append(gudc.AppendCoord(dst, s.Coord), s.within[:]...) }
	return m.sequences.Append(data, appendPosition), autoVersion
}

func (m *auto) restore(data []byte, version uint16) error {
	count, size := uint16(featureCount), uint16(featureSize)
	switch version {
	case autoVersion:
	case 1:
		count, size = version1Features, version1FeatureSize
	default:
		return errVersion(version, autoVersion)
	}
	r := codec.NewReader(data)
	var restored regression
	for range r.Uint16() {
		w := savedWeight{r.Uint16(), math.Float32frombits(r.Uint32()), math.Float32frombits(r.Uint32())}
		// Written so that NaN fails.
		if r.Require(math.Abs(float64(w.Weight)) <= maxWeight && w.Evidence >= 0 && w.Index < count*size) {
			to := &restored[w.Index/size][w.Index%size]
			to.weight, to.evidence = w.Weight, min(w.Evidence, maxEvidence)
		}
	}
	readPosition := func(r *codec.Reader) position { return position{gudc.ReadCoord(r), [2]uint8(r.Bytes(2))} }
	if r.Failed() || m.sequences != nil && !m.sequences.Restore(r, readPosition) {
		return errDamaged
	}
	m.regression = restored
	return nil
}

func (m *gudcModel) save() ([]byte, uint16) { return m.model.Append(nil), gudcVersion }

func (m *gudcModel) restore(data []byte, version uint16) error {
	if version != gudcVersion {
		return errVersion(version, gudcVersion)
	}
	if !m.model.Restore(data) {
		return errDamaged
	}
	return nil
}
