package predict

import (
	"encoding/binary"
	"errors"
	"math"

	"foretile/cache/internal/gudc"
	"foretile/internal/codec"
)

// StateVersion names the form that Save writes. It must change with the meaning of any feature.
const StateVersion = 1

var errDamaged = errors.New("the saved model is damaged")

// Save returns what the model has learned, or nil for one that saves nothing.
func (p *Planner) Save() []byte { return p.model.save() }

// Restore puts back what Save returned for the same model, before the first request.
func (p *Planner) Restore(data []byte) error { return p.model.restore(data) }

// savedWeight is a weight that has moved from zero.
type savedWeight struct {
	Index            uint16 // feature × featureSize + value
	Weight, Evidence float32
}

func (m *auto) save() []byte {
	var weights []savedWeight
	for i := range featureCount * featureSize {
		if w := m.regression[i/featureSize][i%featureSize]; w.evidence > 0 {
			weights = append(weights, savedWeight{uint16(i), w.weight, w.evidence})
		}
	}
	data, _ := binary.Append(binary.BigEndian.AppendUint16(nil, uint16(len(weights))), binary.BigEndian, weights)
	if m.sequences == nil {
		return data
	}
	return m.sequences.Append(data, func(dst []byte, s position) []byte { return append(gudc.AppendCoord(dst, s.Coord), s.within[:]...) })
}

func (m *auto) restore(data []byte) error {
	r := codec.NewReader(data)
	var restored regression
	for range r.Uint16() {
		w := savedWeight{r.Uint16(), math.Float32frombits(r.Uint32()), math.Float32frombits(r.Uint32())}
		// Written so that NaN fails.
		if r.Require(math.Abs(float64(w.Weight)) <= maxWeight && w.Evidence >= 0 && w.Index < featureCount*featureSize) {
			to := &restored[w.Index/featureSize][w.Index%featureSize]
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

func (m *gudcModel) save() []byte { return m.model.Append(nil) }

func (m *gudcModel) restore(data []byte) error {
	if !m.model.Restore(data) {
		return errDamaged
	}
	return nil
}
