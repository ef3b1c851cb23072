package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"foretile/cache"

	"golang.org/x/term"
)

const (
	progressInterval = 200 * time.Millisecond
	// shortestPause is the least time between two polls of a job.
	shortestPause = 5 * time.Millisecond
	// loggedInterval spaces the progress lines where stderr is not a terminal.
	loggedInterval = 5 * time.Second
	// maxRestartWait is how long the proxy may be away while we follow a job.
	maxRestartWait = 30 * time.Second
	barWidth       = 20
)

// followJob shows a job's progress until it ends, and cancels it on an interrupt.
func followJob(ctx context.Context, proxy *adminClient, job cache.SeedJob) error {
	interrupted, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	var bar progressBar
	printed := job.Warnings
	began := time.Now()
	for answered := began; job.State.Active(); {
		bar.show(job)
		var next cache.SeedJob
		var err error
		select {
		case <-interrupted.Done():
			stop() // a second signal ends the command
			if next, err = changeJob(ctx, proxy, job.ID, "cancel"); err != nil {
				bar.end()
				return fmt.Errorf("job %s was not cancelled: %v", job.ID, err)
			}
		case <-time.After(pauseFor(job, time.Since(began))):
			err = proxy.call(interrupted, http.MethodGet, "/api/seed/"+job.ID, nil, &next)
		}
		if err == nil {
			job, answered = next, time.Now()
		} else if !errors.Is(err, errNoAnswer) || time.Since(answered) > maxRestartWait {
			bar.end()
			return fmt.Errorf("lost sight of job %s, which outlives a restart only with cache.disk: %v", job.ID, err)
		}
	}
	bar.show(job)
	bar.end()
	printWarnings(slices.DeleteFunc(job.Warnings, func(warning string) bool { return slices.Contains(printed, warning) }))
	return reportJob(job)
}

// pauseFor is short early in a job and near its end, so that the command returns soon after the last tile.
func pauseFor(job cache.SeedJob, elapsed time.Duration) time.Duration {
	seconds := min(progressInterval, elapsed/16).Seconds()
	if job.TilesPerSecond > 0 {
		// Poll about four times in the time that is left, but slow down if the job stalls near its end.
		secondsLeft := float64(job.Total-job.Done) / job.TilesPerSecond
		seconds = min(seconds, max(secondsLeft/4, elapsed.Seconds()/1000))
	}
	return max(shortestPause, time.Duration(seconds*float64(time.Second)))
}

func reportJob(job cache.SeedJob) error {
	fmt.Println(summarizeJob(job))
	for _, failure := range job.Failures {
		fmt.Printf("failed %s: %s\n", failure.Tile, failure.Error)
	}
	if unlisted := job.Failed - uint64(len(job.Failures)); unlisted > 0 {
		fmt.Printf("and %d more\n", unlisted)
	}
	switch job.State {
	case cache.SeedDone:
		return nil
	case cache.SeedCancelled:
		return fmt.Errorf("the job was cancelled; to go on: foretile seed --resume %s", job.ID)
	}
	return fmt.Errorf("%s; to try again: foretile seed --resume %s", job.Error, job.ID)
}

// progressBar redraws one line on a terminal, and elsewhere writes a line now and then.
type progressBar struct {
	shown   time.Time
	redrawn int // the length of the line on the terminal
}

func (b *progressBar) show(job cache.SeedJob) {
	line := progressLine(job)
	if width, _, err := term.GetSize(int(os.Stderr.Fd())); err == nil {
		line = fmt.Sprintf("%-*s", b.redrawn, line) // padded, to cover the last one
		if width > 1 {
			line = line[:min(len(line), width-1)] // a line that wraps cannot be redrawn
		}
		b.redrawn = len(line)
		fmt.Fprint(os.Stderr, "\r", line)
	} else if time.Since(b.shown) >= loggedInterval || !job.State.Active() {
		if b.shown.IsZero() && job.Done == 0 && job.State == cache.SeedRunning {
			return // there is no rate to show yet
		}
		b.shown = time.Now()
		fmt.Fprintln(os.Stderr, line)
	}
}

func (b *progressBar) end() {
	if b.redrawn > 0 {
		fmt.Fprintln(os.Stderr)
	}
}

func progressLine(job cache.SeedJob) string {
	share := 1.0
	if job.Total > 0 {
		share = float64(job.Done) / float64(job.Total)
	}
	line := fmt.Sprintf("[%-*s] %3d%% %d/%d", barWidth, strings.Repeat("#", int(share*barWidth)), int(share*100), job.Done, job.Total)
	if job.State == cache.SeedQueued {
		line += ", queued"
	}
	if job.BlockSize > 1 {
		line += ", " + countOf(job.Renders, "render")
	}
	if job.TilesPerSecond > 0 {
		line += fmt.Sprintf(", %.1f tiles/s, %s left", job.TilesPerSecond, timeLeft(job.SecondsLeft))
	}
	if job.Failed > 0 {
		line += fmt.Sprintf(", %d failed", job.Failed)
	}
	return line
}

func timeLeft(seconds int64) string {
	const day = 24 * 60 * 60
	if seconds >= 2*day {
		return fmt.Sprintf("%d days", seconds/day)
	}
	return (time.Duration(seconds) * time.Second).String()
}
