package discover

import (
	"context"
	"net/http"

	"foretile/upstream/internal/ogc"
)

// chooseInterpretations asks the origin for the tiles that show what each ambiguous document means. The answer lasts
// as long as the document's text does. Until there is one, its layer is taken to cover the whole of its grid.
func (run *search) chooseInterpretations(ctx context.Context) {
	for i, d := range run.found.documents {
		if len(d.parsed.Interpretations) > 0 {
			settled := *d
			settled.parsed = run.rightInterpretation(ctx, d.parsed)
			run.found.documents[i] = &settled
		}
	}
}

// rightInterpretation returns the likeliest reading if the origin has none of the tiles, and doubtful itself if the origin is failing.
func (run *search) rightInterpretation(ctx context.Context, doubtful *ogc.Document) *ogc.Document {
	for _, reading := range doubtful.Interpretations {
		got, err := run.get(ctx, run.origin.URL(reading.Path, ""), true)
		switch {
		case isTile(got):
			return reading.Document
		case isOutage(err), statusOf(err) >= http.StatusInternalServerError:
			return doubtful
		}
	}
	return doubtful.Interpretations[0].Document
}
