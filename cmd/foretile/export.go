package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"foretile/cache"
	"foretile/internal/exportfile"
	"foretile/internal/tilestream"
)

const (
	exportPath = "/api/export"
	// maxSilence is how long the proxy may send nothing. A live one sends something every second.
	maxSilence = time.Minute
	// exportGCPercent is low because the heap is mostly one table, which holds no pointers and so is quick to mark.
	exportGCPercent = 40
)

var errSilence = fmt.Errorf("the proxy has sent nothing for %v", maxSilence)

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export OUT --layer NAME",
		Short: "Write an area to a PMTiles or MBTiles file, through a running proxy",
		Long: `Write the tiles of an area to OUT, a .pmtiles or .mbtiles file on this machine.
A running proxy supplies them, and fetches those that it lacks. Users go first.

OUT is replaced only once the new file is complete. The exit status is 1, and nothing is written,
if a tile could not be fetched or the export was interrupted.
FORETILE_ADMIN_TOKEN holds the admin token, if the proxy has one.`,
		Example: `  foretile export berlin.pmtiles --layer streets --bbox 13.3,52.4,13.5,52.6 --zoom 0-16 --dry-run
  foretile export berlin.mbtiles --layer streets --geojson berlin.geojson --zoom 0-14
  foretile export rescue.pmtiles --layer streets --zoom 0-10 --cached-only`,
		Args: cobra.ExactArgs(1),
	}
	var request cache.ExportRequest
	readSelection, proxy, flags := addSelectionFlags(cmd), addAdminFlag(cmd), cmd.Flags()
	flags.BoolVar(&request.CachedOnly, "cached-only", false, "fetch nothing, and leave out the tiles that are not cached")
	flags.Float64Var(&request.Rate, "rate", 0, "ask the origin for at most this many `renders` a second (default no limit)")
	flags.IntVar(&request.Concurrency, "concurrency", 0, "ask the origin for this many `renders` at once (default 4)")
	flags.BoolVar(&request.DryRun, "dry-run", false, "count the tiles and estimate their size, and fetch and write nothing")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		_, badName := tilestream.ArchiveKind(args[0])
		if err := cmp.Or(badName, request.Check()); err != nil {
			return usageError{err}
		}
		chosen, err := readSelection()
		if err != nil {
			return err
		}
		request.Selector, request.Variant, request.NativeBBox = chosen.Selector, chosen.Variant, chosen.NativeBBox
		if request.DryRun {
			return planExport(cmd.Context(), proxy, &request)
		}
		return runExport(cmd.Context(), proxy, &request, args[0])
	}
	return cmd
}

func planExport(ctx context.Context, proxy *adminClient, request *cache.ExportRequest) error {
	var plan cache.SeedJob
	if err := proxy.call(ctx, http.MethodPost, exportPath, request, &plan); err != nil {
		return err
	}
	fmt.Println(describePlan(plan))
	fmt.Println(describeCached(plan))
	printWarnings(plan.Warnings)
	return nil
}

func runExport(ctx context.Context, proxy *adminClient, request *cache.ExportRequest, path string) error {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(exportGCPercent)
	}
	// With SIGPIPE caught, a closed stderr does not end the process before it has removed its temporary file.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	interrupted, stop := signal.NotifyContext(ctx, endingSignals()...)
	defer stop()
	archive, err := exportfile.Create(path)
	if err != nil {
		return err
	}
	defer archive.Close()
	stream, err := receiveTiles(interrupted, proxy, request, archive)
	if err == nil {
		err = archive.Finish(&stream.Plan, interrupted.Err)
	}
	switch _, isUsage := errors.AsType[usageError](err); {
	case err == nil:
		printWarnings(append(stream.End.Warnings, archive.Warnings()...))
		fmt.Println(summarizeExport(path, archive))
		return nil
	case isUsage:
		return err
	case interrupted.Err() != nil:
		err = errors.New("the export was interrupted")
	}
	return fmt.Errorf("%s was not written: %w", path, err)
}

// endingSignals leaves out SIGHUP under nohup, since catching it would undo that.
func endingSignals() []os.Signal {
	if signal.Ignored(syscall.SIGHUP) {
		return []os.Signal{os.Interrupt, syscall.SIGTERM}
	}
	return []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}
}

// receiveTiles adds every tile of the proxy's stream to the archive, and shows the progress.
func receiveTiles(ctx context.Context, proxy *adminClient, request *cache.ExportRequest, archive *exportfile.Archive) (*tilestream.Reader, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(adminTimeout, func() { cancel(errSilence) })
	defer silence.Stop()
	body, err := proxy.stream(ctx, exportPath, request, tilestream.MediaType)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	stream, err := tilestream.NewReader(watchedReader{body, silence})
	if err != nil {
		return nil, err
	}
	progress := newExportProgress(&stream.Plan)
	defer progress.bar.end()
	err = archive.Receive(stream, func() error {
		progress.update(archive.Done())
		return nil
	})
	if err != nil {
		return nil, err
	}
	progress.finish(archive.Done())
	return stream, nil
}

// watchedReader runs a timer during each read, and so not while a slow disk keeps us from reading.
type watchedReader struct {
	io.Reader
	silence *time.Timer
}

func (r watchedReader) Read(p []byte) (int, error) {
	r.silence.Reset(maxSilence)
	defer r.silence.Stop()
	return r.Reader.Read(p)
}

func summarizeExport(path string, archive *exportfile.Archive) string {
	counts := archive.Counts
	summary := fmt.Sprintf("wrote %s: %s, %d different, %s; %d fetched", path, countOf(counts.Written, "tile"), counts.Different, roundSize(archive.FileBytes), counts.Fetched)
	if counts.Stale > 0 {
		summary += fmt.Sprintf(", %d stale", counts.Stale)
	}
	var leftOut []string
	if counts.Empty > 0 {
		leftOut = append(leftOut, fmt.Sprintf("%d empty", counts.Empty))
	}
	if counts.NotCached > 0 {
		leftOut = append(leftOut, fmt.Sprintf("%d not cached", counts.NotCached))
	}
	if leftOut != nil {
		summary += "; left out " + strings.Join(leftOut, " and ")
	}
	return summary
}
