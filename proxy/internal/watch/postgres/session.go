package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"foretile/internal/trigger"
	"foretile/internal/wait"
	"foretile/proxy/internal/watch"
)

const (
	// pingInterval is how often an idle connection is tried, and the triggers are looked at.
	pingInterval    = 2 * time.Second
	positionVersion = 1
	// After a batch of so many edits, the next is gathered for twice as long, since each purge has a fixed cost.
	floodBatch = 200
	// lacking is stored in place of the digest of a layer that this proxy does not have, and so cannot purge. A proxy that has the
	// layer and resumes from this position sees another digest, and refreshes it: this one after a reload, or another on the same Redis.
	lacking = "lacking"
)

// position is what a watcher has purged up to.
type position struct {
	Version int          `json:"version"`
	Log     trigger.Mark `json:"log"`
	// Layers has the watched layers that have triggers, each with a digest of them.
	Layers map[string]string `json:"layers"`
}

// A session is the life of one connection.
type session struct {
	watcher  *watch.Watcher
	listener *trigger.Listener
	batch    *batch
	reached  position
}

// catchUp purges what was edited while nobody listened. The listener hears all that commits from now on.
func (s *session) catchUp(ctx context.Context) error {
	now, err := s.look(ctx)
	if err != nil {
		return err
	}
	err = json.Unmarshal(s.watcher.Position(ctx), &s.reached)
	if err != nil || s.reached.Version != positionVersion {
		s.reached = position{}
	}
	gap := ""
	switch {
	case s.reached.Version == 0:
		gap = "there is no record of having watched this database before"
	case now.Log == trigger.Mark{} || s.reached.Log == trigger.Mark{}:
		gap = "the table foretile.edits is or was missing, empty, or closed to this role"
	default:
		complete, err := s.listener.Replay(ctx, s.reached.Log)
		if err != nil {
			return err
		}
		if !complete {
			gap = "the table foretile.edits does not go back far enough, or the database has been restored or replaced"
		}
	}
	if gap != "" {
		all := slices.Concat(slices.Collect(maps.Keys(now.Layers)), slices.Collect(maps.Keys(s.reached.Layers)), s.watcher.Settings.LayerNames())
		slices.Sort(all)
		s.refresh(ctx, slices.Compact(all), gap)
		s.reached = now
	}
	return s.advance(ctx, now)
}

// follow waits for an edit, and purges it with any others that have committed by then.
func (s *session) follow(ctx context.Context) error {
	if !s.batch.heard {
		if err := s.listener.Wait(ctx, pingInterval); err != nil {
			return err
		}
	}
	now, err := s.look(ctx)
	if err != nil {
		return err
	}
	if !s.batch.heard && maps.Equal(now.Layers, s.reached.Layers) {
		return nil
	}
	pause := watch.BatchInterval
	if s.batch.size >= floodBatch {
		pause *= 2
	}
	if err = s.advance(ctx, now); err != nil {
		return err
	}
	// Meanwhile notifications wait in the socket. Reading them together costs far less than waking for each.
	wait.For(ctx, pause)
	return ctx.Err()
}

// look returns the database's present position.
func (s *session) look(ctx context.Context) (now position, err error) {
	now.Version = positionVersion
	if now.Layers, err = s.listener.Layers(ctx); err != nil {
		return now, err
	}
	for layer := range now.Layers {
		if !watches(s.watcher, layer) {
			delete(now.Layers, layer)
		} else if s.watcher.LacksLayer(layer) {
			now.Layers[layer] = lacking
		}
	}
	now.Log, err = s.listener.Mark(ctx)
	return now, err
}

// advance purges all that had committed by a position, and then records it.
func (s *session) advance(ctx context.Context, now position) error {
	if err := s.listener.Drain(ctx); err != nil {
		return err
	}
	s.batch.purge(ctx)
	s.batch.heard = false
	s.compareTriggers(ctx, now)
	if err := ctx.Err(); err != nil { // a purge may have been cut short
		return err
	}
	s.reached = now
	saved, _ := json.Marshal(now) // it has only strings and a number
	s.watcher.SetPosition(saved)
	s.watcher.SetHealth(trigger.CheckLayers(now.Layers, s.watcher.Settings.LayerNames()))
	return nil
}

// compareTriggers refreshes the layers whose tables may have been replaced, or edited with no trigger to tell of it.
func (s *session) compareTriggers(ctx context.Context, now position) {
	var changed []string
	for layer, digest := range now.Layers {
		if digest != lacking && digest != s.reached.Layers[layer] {
			changed = append(changed, layer)
		}
	}
	s.refresh(ctx, changed, "their triggers or tables have been altered, or they are new to this proxy")
	for layer := range s.reached.Layers {
		if now.Layers[layer] == "" {
			s.watcher.Log.Warn("no table announces a layer's edits any more; if one was replaced, run foretile trigger again", "layer", layer)
		}
	}
}

// refresh logs why edits to some layers may have been missed, and refreshes those layers whole.
func (s *session) refresh(ctx context.Context, layers []string, cause string) {
	if len(layers) > 0 {
		s.watcher.NoteGap(fmt.Sprintf("%s (layers %.200q)", cause, layers))
	}
	for _, layer := range layers {
		if err := s.watcher.RefreshLayer(ctx, layer); err != nil {
			s.watcher.Skip(err)
		}
	}
}
