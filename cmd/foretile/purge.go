package main

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"foretile/cache"
	"foretile/tile"
	"foretile/tile/area"
)

func purgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "purge --layer NAME",
		Short: "Make a running proxy forget an area",
		Long: `Make a running proxy, and all that share its Redis, forget the tiles of an area.

The areas add up and --zoom narrows them; with none, the whole layer is purged.
The exit status is 1 if the disk or a Redis node could not record the purge.
FORETILE_ADMIN_TOKEN holds the admin token, if the proxy has one.`,
		Example: `  foretile purge --layer streets --bbox 13.3,52.4,13.5,52.6 --zoom 10-18
  foretile purge --layer streets --tiles expired.list --soft --rewarm 500
  foretile purge --layer parcels --native-bbox 2600000,1199000,2601000,1200000 --crs EPSG:2056`,
		Args: cobra.NoArgs,
	}
	var request cache.PurgeRequest
	readSelector, proxy := addSelectorFlags(cmd), addAdminFlag(cmd)
	cmd.Flags().BoolVar(&request.Soft, "soft", false, "mark the tiles stale, so that they are served while new ones are fetched")
	cmd.Flags().IntVar(&request.Rewarm, "rewarm", 0, "fetch the `N` most wanted purged tiles again, in the background")
	cmd.Flags().Func("native-bbox", "tiles that overlap the box `W,S,E,N`, in the units of a grid, easting first", func(text string) (err error) {
		if request.NativeBBox != nil {
			return errOnlyOnce
		}
		request.NativeBBox, err = area.ParseNativeBBox(text)
		return err
	})
	cmd.Flags().StringVar(&request.CRS, "crs", "", "the coordinate `system` of --native-bbox, such as EPSG:2056, or the name of a grid in it")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if request.Selector, err = readSelector(); err != nil {
			return err
		}
		var answer cache.PurgeAnswer
		if err := proxy.call(cmd.Context(), http.MethodPost, "/api/purge", request, &answer); err != nil {
			return err
		}
		verb := "purged"
		if answer.Soft {
			verb = "marked stale"
		}
		fmt.Printf("%s: %s; version %d\n", verb, describeSelector(request.Selector, nativeArea(&request)...), answer.Version)
		if answer.Rewarm > 0 {
			fmt.Printf("rewarming: the most wanted of these tiles, up to %d, are being fetched again in the background\n", answer.Rewarm)
		}
		printCDN(answer.CDN)
		printWarnings(answer.Warnings)
		if !answer.Recorded {
			return errors.New("the purge is not recorded everywhere")
		}
		return nil
	}
	return cmd
}

func nativeArea(request *cache.PurgeRequest) []string {
	if b := request.NativeBBox; b != nil {
		return []string{"the native box " + formatBox(tile.Box(*b))}
	}
	return nil
}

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
