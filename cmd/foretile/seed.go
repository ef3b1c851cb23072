package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"text/tabwriter"
	"time"

	"foretile/cache"
	"foretile/tile/area"

	"github.com/spf13/cobra"
)

func seedCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "seed --layer NAME | --like URL",
		Short: "Make a running proxy fetch an area ahead of its users",
		Long: `Make a running proxy fetch the tiles of an area. Fresh tiles are skipped, and users go first.

It fetches the layer's default variant, unless --grid, --format, --style, --retina or --param
choose another. --like takes the layer and the variant from a URL that a client sends.

The job runs in the proxy; with a disk cache it goes on after a restart. Ctrl-C cancels it.
The exit status is 1 if a tile could not be fetched or stored, or the job was cancelled.
FORETILE_ADMIN_TOKEN holds the admin token, if the proxy has one.`,
		Example: `  foretile seed --layer streets --bbox 13.3,52.4,13.5,52.6 --zoom 0-16 --dry-run
  foretile seed --layer streets --geojson berlin.geojson --zoom 0-14 --rate 20
  foretile seed --layer radar --grid EPSG:25832 --param TIME=2026-01-01 --zoom 0-8
  foretile seed --like 'http://localhost:8090/streets/12/2200/1343@2x.png' --zoom 0-8
  foretile seed --list
  foretile seed --resume 3f9a1c07`,
		Args: cobra.NoArgs,
	}
	var request cache.SeedRequest
	readSelection, proxy, flags := addSelectionFlags(cmd), addAdminFlag(cmd), cmd.Flags()
	flags.Float64Var(&request.Rate, "rate", 0, "make at most this many `renders` a second, each a tile or a metatile (default no limit)")
	flags.IntVar(&request.Concurrency, "concurrency", 0, "make this many `renders` at once (default 4)")
	flags.BoolVar(&request.DryRun, "dry-run", false, "count the tiles, their size and how many are cached, and fetch nothing")
	detach := flags.Bool("detach", false, "print the job's id and return at once")
	list := flags.Bool("list", false, "list the jobs")
	cancel := flags.String("cancel", "", "cancel the job with this `id`")
	resume := flags.String("resume", "", "follow the job with this `id`, and start it again if it was cancelled or failed")
	for _, name := range append([]string{"rate", "concurrency", "dry-run"}, selectionFlags...) {
		cmd.MarkFlagsMutuallyExclusive("list", "cancel", "resume", name)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		ctx := cmd.Context()
		var job cache.SeedJob
		switch {
		case *list:
			return listJobs(ctx, proxy)
		case flags.Changed("cancel"):
			if job, err = changeJob(ctx, proxy, *cancel, "cancel"); err == nil {
				fmt.Println(summarizeJob(job))
			}
			return err
		case flags.Changed("resume"):
			job, err = changeJob(ctx, proxy, *resume, "resume")
		default:
			if err := request.Check(); err != nil {
				return usageError{err}
			}
			var chosen area.Selection
			if chosen, err = readSelection(); err == nil {
				request.Selector, request.Variant, request.NativeBBox = chosen.Selector, chosen.Variant, chosen.NativeBBox
				err = proxy.call(ctx, http.MethodPost, "/api/seed", request, &job)
			}
		}
		if err != nil {
			return err
		}
		if request.DryRun {
			fmt.Println(describePlan(job))
			if job.Cached != nil { // an older proxy does not say
				fmt.Println(describeCached(job))
			}
			printWarnings(job.Warnings)
			return nil
		}
		fmt.Fprintf(os.Stderr, "job %s: %s\n", job.ID, describePlan(job))
		printWarnings(job.Warnings)
		if *detach {
			fmt.Println(job.ID)
			return nil
		}
		return followJob(ctx, proxy, job)
	}
	return cmd
}

func changeJob(ctx context.Context, proxy *adminClient, id, action string) (job cache.SeedJob, err error) {
	if id == "" {
		return job, usagef("--%s needs a job's id, which --list shows", action)
	}
	err = proxy.call(ctx, http.MethodPost, "/api/seed/"+url.PathEscape(id)+"/"+action, nil, &job)
	return job, err
}

func listJobs(ctx context.Context, proxy *adminClient) error {
	var list struct{ Jobs []cache.SeedJob }
	if err := proxy.call(ctx, http.MethodGet, "/api/seed", nil, &list); err != nil {
		return err
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tLAYER\tZOOM\tSTATE\tDONE\tTOTAL\tFAILED\tCREATED\tVARIANT")
	for _, job := range list.Jobs {
		fmt.Fprintf(table, "%s\t%q\t%s\t%s\t%d\t%d\t%d\t%s\t%s\n",
			job.ID, job.Layer, job.Zoom, job.State, job.Done, job.Total, job.Failed, job.Created.Format(time.RFC3339), cmp.Or(describeJobVariant(job), "default"))
	}
	return table.Flush()
}
