package check

import (
	"context"
	"time"

	"foretile/cache"
	"foretile/internal/units"
)

// checkRedis tries each Redis node.
func checkRedis(ctx context.Context, c *checkup) {
	inspections, err := cache.CheckRedis(ctx, c.cfg)
	if err != nil {
		c.fail("redis", "%v", err)
	}
	for _, found := range inspections {
		subject := "redis " + found.Node
		if found.Err != nil {
			c.fail(subject, "%v", found.Err)
			continue
		}
		c.ok(subject, "stores tiles, answers in %v, capacity %s", found.RoundTrip.Round(10*time.Microsecond), units.FormatSize(found.Capacity))
		for _, warning := range found.Warnings {
			c.warn(subject, "%s", warning)
		}
	}
}
