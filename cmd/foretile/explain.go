package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"foretile/internal/explain"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain URL",
		Short: "Ask a running proxy how it reads a URL, and why it is not cached",
		Long: `Ask a running proxy how it reads a URL: the layer, variant and tile, where it is
cached and how fresh it is, or why it is not cached and what to change.

URL is what a client asks for, whole or from its path on. Nothing is fetched or changed.
The exit status is 0 whenever the proxy has explained it, cached or not.
FORETILE_ADMIN_TOKEN holds the admin token, if the proxy has one.`,
		Example: `  foretile explain http://localhost:8090/streets/12/2200/1343.png
  foretile explain '/geoserver/wms?SERVICE=WMS&REQUEST=GetMap&…' -H 'Cookie: JSESSIONID=1'`,
		Args: cobra.ExactArgs(1),
	}
	var request explain.Request
	proxy := addAdminFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print the answer as JSON")
	cmd.Flags().StringArrayVarP(&request.Headers, "header", "H", nil, "a `header` that the client sends, as 'Name: value' (repeatable)")
	cmd.Flags().StringVarP(&request.Method, "method", "X", http.MethodGet, "the request's `method`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		request.URL = args[0]
		var answer explain.Answer
		if err := proxy.call(cmd.Context(), http.MethodPost, "/api/explain", request, &answer); err != nil {
			return err
		}
		if *asJSON {
			encoder := json.NewEncoder(os.Stdout)
			encoder.SetIndent("", "  ")
			encoder.SetEscapeHTML(false)
			return encoder.Encode(answer)
		}
		printExplanation(os.Stdout, &answer)
		return nil
	}
	return cmd
}

func printExplanation(w io.Writer, a *explain.Answer) {
	line := func(label, text string) {
		if text != "" {
			fmt.Fprintf(w, "%-9s%s\n", label, text)
		}
	}
	line("answer", describeAnswer(a))
	line("origin", withDetail(a.Origin, a.Host))
	line("layer", a.Layer)
	if a.Tile != nil {
		line("variant", describeVariant(a))
		line("grid", a.Grid)
		line("tile", fmt.Sprintf("%d/%d/%d", a.Tile.Z, a.Tile.X, a.Tile.Y))
	}
	if a.Map != nil {
		line("variant", describeVariant(a))
		line("grid", a.Grid)
		line("tiles", describeMapTiles(a))
	}
	line("auth", a.Auth)
	for _, held := range a.Copies {
		line(held.Tier, describeCopy(held))
	}
	if a.LastFetch.IsZero() {
		line("reason", withDetail(a.Reason, a.Detail))
	} else {
		line("reason", withDetail(a.Reason, "the last fetch, at "+a.LastFetch.Format(time.RFC3339)+", stored nothing"))
	}
	line("cause", a.Cause)
	line("change", a.Advice)
	for _, note := range a.Notes {
		line("note", note)
	}
}

func describeAnswer(a *explain.Answer) string {
	switch {
	case a.Kind == explain.Refused:
		return fmt.Sprintf("refused with %d %s", a.Status, http.StatusText(a.Status))
	case a.Kind == explain.Own:
		return "foretile writes this answer itself, and asks no origin"
	case a.Kind == explain.Bypass:
		return "BYPASS: it passes through to the origin, and is not cached"
	case a.Kind == explain.Map:
		return a.Cache + ": a map that is assembled from tiles"
	case a.Cache == "HIT":
		return fmt.Sprintf("HIT: a cached %s", a.Kind)
	case a.Cache == "STALE":
		return fmt.Sprintf("STALE: a cached %s, which would be served and then refreshed", a.Kind)
	case len(a.Copies) == 0:
		return fmt.Sprintf("MISS: a cacheable %s that is not cached yet, so the origin would be asked", a.Kind)
	}
	return fmt.Sprintf("MISS: a cacheable %s with no fresh copy, so the origin would be asked", a.Kind)
}

func describeVariant(a *explain.Answer) string {
	text := withDetail(a.Variant, a.Format)
	switch len(a.VariantParams) {
	case 0:
	case 1:
		text += ", chosen by the parameter " + a.VariantParams[0]
	default:
		text += ", chosen by the parameters " + strings.Join(a.VariantParams, ", ")
	}
	return text
}

func describeMapTiles(a *explain.Answer) string {
	how := "cropped"
	if a.Map.Resampled {
		how = "resampled"
	}
	text := fmt.Sprintf("%d at level %d, %s", a.Map.Tiles, a.Map.Level, how)
	if a.Kind == explain.Map {
		text += fmt.Sprintf("; %d cached", a.Map.Cached)
	}
	return text
}

func describeCopy(held explain.Copy) string {
	seconds := func(n int64) time.Duration { return time.Duration(n) * time.Second }
	text := held.State
	if held.TTL > 0 {
		text += fmt.Sprintf(" for another %s", seconds(held.TTL))
	}
	text += fmt.Sprintf("; fetched %s ago", seconds(held.Age))
	switch {
	case held.State == "withdrawn":
	case held.Status != http.StatusOK:
		text += fmt.Sprintf("; the origin has no such tile (%d)", held.Status)
	case held.Bytes > 0:
		text += "; " + humanize.IBytes(uint64(held.Bytes))
	}
	return text
}

// withDetail gives "text (detail)", or the one of them that is not empty.
func withDetail(text, detail string) string {
	if text == "" || detail == "" {
		return text + detail
	}
	return text + " (" + detail + ")"
}
