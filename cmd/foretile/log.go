package main

import (
	"log/slog"
	"os"

	"foretile/config"
)

// newLogger writes to stderr, and becomes the default so that libraries' lines have the same form.
func newLogger(settings config.Log) (*slog.Logger, *slog.LevelVar) {
	level := &slog.LevelVar{}
	level.Set(settings.Level)
	var handler slog.Handler = slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})
	if settings.Format == "json" {
		handler = slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: level})
	}
	slog.SetDefault(slog.New(handler))
	return slog.Default(), level
}
