package main

import (
	"fmt"

	"foretile/cache"
)

// printCDN tells of a CDN that has taken a purge. The answer's warnings tell of one that has not.
func printCDN(report *cache.CDNReport) {
	if report == nil || !report.Purged {
		return
	}
	tags := 0
	for _, call := range report.Calls {
		if call.Error == "" {
			tags += call.Tags
		}
	}
	fmt.Printf("CDN purged; tags: %d, calls: %d\n", tags, len(report.Calls))
}
