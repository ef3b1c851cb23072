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

// rightInterpretation returns the likeliest interpretation if the origin has none of the tiles, and the ambiguous document itself if the origin is failing.
func (run *search) rightInterpretation(ctx context.Context, ambiguous *ogc.Document) *ogc.Document {
	for _, candidate := range ambiguous.Interpretations {
		got, err := run.get(ctx, run.origin.URL(candidate.Path, ""), true)
		switch {
		case isTile(got):
			return candidate.Document
		case isOutage(err), statusOf(err) >= http.StatusInternalServerError:
			return ambiguous
		}
	}
	return ambiguous.Interpretations[0].Document
}
