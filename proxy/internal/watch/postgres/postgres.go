// Package postgres is the feed that listens to a PostGIS database, and purges the edits that foretile's triggers announce.
// After each connection it first reads the triggers' log, for the edits that it missed. Package trigger has the SQL.
package postgres

import (
	"context"

	"foretile/config"
	"foretile/internal/trigger"
	"foretile/proxy/internal/watch"
)

type feed struct{ address, place string }

// New returns the feed for an entry that has Postgres.
func New(entry config.Watch) watch.Feed {
	f := feed{address: entry.Postgres, place: "a malformed address"}
	if database, err := trigger.Parse(entry.Postgres); err == nil {
		f.place = database.String()
	}
	return f
}

func (f feed) Source() (kind, place string) { return "postgres", f.place }

func (f feed) Run(ctx context.Context, w *watch.Watcher) error {
	database, err := trigger.Parse(f.address) // again, since a password file or a certificate may have changed
	if err != nil {
		return err
	}
	s := &session{watcher: w, batch: newBatch(w)}
	if s.listener, err = database.Listen(ctx, func(notification []byte) { s.batch.add(ctx, notification) }); err != nil {
		return err
	}
	defer s.listener.Close()
	err = s.catchUp(ctx)
	for err == nil {
		err = s.follow(ctx)
	}
	if ctx.Err() == nil {
		s.batch.purge(ctx) // the database may stay away for long
	}
	return err
}
