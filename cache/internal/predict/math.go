package predict

import "math"

// Each burst needs hundreds of logistics and logits, so they are read from tables.

const (
	logisticReach = 12 // beyond which the curve is taken as flat
	logisticSteps = 16 // for each unit
	mantissaBits  = 8
)

var logistics = func() (table [2*logisticReach*logisticSteps + 2]float32) {
	for i := range table {
		table[i] = float32(1 / (1 + math.Exp(logisticReach-float64(i)/logisticSteps)))
	}
	return table
}()

var mantissaLogs = func() (table [1 << mantissaBits]float32) {
	for i := range table {
		table[i] = float32(math.Log(1 + (float64(i)+0.5)/float64(len(table))))
	}
	return table
}()

func logistic(x float32) float32 {
	if !(x > -logisticReach) { // or NaN
		return logistics[0]
	}
	if x > logisticReach {
		x = logisticReach
	}
	at := (x + logisticReach) * logisticSteps
	i := int(at)
	return logistics[i] + (at-float32(i))*(logistics[i+1]-logistics[i])
}

// logit takes a chance strictly between 0 and 1.
func logit(p float64) float32 {
	odds := math.Float32bits(float32(p / (1 - p)))
	return float32(int(odds>>23)-127)*math.Ln2 + mantissaLogs[uint8(odds>>(23-mantissaBits))]
}

// covers is the chance that a map of some size, whose centre is expected at a distance
// from a tile's and is uncertain by a deviation, shows part of that tile along one axis.
func covers(distance, size, deviation float64) float64 {
	reach, distance := (size+1)/2, math.Abs(distance)
	return normal((reach-distance)/deviation) - normal((-reach-distance)/deviation)
}

// normal approximates the standard normal distribution function.
func normal(x float64) float64 { return float64(logistic(float32(1.7 * x))) }

func square(x float64) float64 { return x * x }
