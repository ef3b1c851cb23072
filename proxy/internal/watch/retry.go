package watch

import (
	"context"
	"math/rand/v2"
	"time"

	"foretile/internal/wait"
)

const firstPause = 100 * time.Millisecond

// Retry keeps a connection going. The pause after a failure starts at a tenth of a second, and doubles each time.
type Retry struct {
	// Longest bounds the pause. After an attempt that lasted longer than this, the pause starts short again.
	Longest time.Duration
	// Jitter adds up to a quarter to each pause, so that many clients of one server do not all come back at once.
	Jitter bool
}

// Forever calls attempt again and again until ctx ends, and gives failed the error of each attempt that ends before that.
func (r Retry) Forever(ctx context.Context, attempt func(context.Context) error, failed func(error)) {
	for pause := firstPause; ; pause = min(2*pause, r.Longest) {
		began := time.Now()
		err := attempt(ctx)
		if ctx.Err() != nil {
			return
		}
		failed(err)
		if time.Since(began) > r.Longest {
			pause = firstPause
		}
		var jitter time.Duration
		if r.Jitter {
			jitter = rand.N(pause / 4)
		}
		wait.For(ctx, pause+jitter)
	}
}
