package discover

import (
	"context"
	"net/http"

	"foretile/upstream/internal/ogc"
)

// settleReadings asks the origin for the tiles that show what each ambiguous document means. The answer lasts
// as long as the document's text does. Until there is one, its layer is taken to cover the whole of its grid.
func (run *search) settleReadings(ctx context.Context) {
	for i, d := range run.found.documents {
		if len(d.parsed.Readings) > 0 {
			settled := *d
			settled.parsed = run.rightReading(ctx, d.parsed)
			run.found.documents[i] = &settled
		}
	}
}

// rightReading returns the likeliest reading if the origin has none of the tiles, and doubtful itself if the origin is failing.
func (run *search) rightReading(ctx context.Context, doubtful *ogc.Document) *ogc.Document {
	for _, reading := range doubtful.Readings {
		got, err := run.get(ctx, run.origin.URL(reading.Path, ""), true)
		switch {
		case isTile(got):
			return reading.Document
		case isOutage(err), statusOf(err) >= http.StatusInternalServerError:
			return doubtful
		}
	}
	return doubtful.Readings[0].Document
}
