package follow

import (
	"encoding/json"
	"errors"
	"fmt"

	"foretile/cache"
	"foretile/tile"
	"foretile/tile/area"
)

// An event is one of the parent's server-sent events, with its changes grouped by their effect.
type event struct {
	next int64
	// edits has the changes that can be used, and unusable the fault of each other one.
	edits    map[effect][]cache.Edit
	unusable []error
}

// An effect is everything about a change except its box. Changes with the same effect make one purge.
type effect struct {
	zoom    area.Zoom // the parent's levels
	soft    bool
	padding int
}

func parseEvent(data []byte) (event, error) {
	var answer struct {
		Next    *int64
		Changes []json.RawMessage
	}
	if json.Unmarshal(data, &answer) != nil || answer.Next == nil || *answer.Next < 0 {
		return event{}, errors.New("an event is not the JSON of /{layer}/changes")
	}
	e := event{next: *answer.Next, edits: map[effect][]cache.Edit{}}
	for _, text := range answer.Changes {
		if what, edit, err := parseChange(text); err != nil {
			e.unusable = append(e.unusable, err)
		} else {
			e.edits[what] = append(e.edits[what], edit)
		}
	}
	return e, nil
}

func parseChange(text []byte) (effect, cache.Edit, error) {
	change := struct {
		cache.Change
		BBox *area.BBox `json:"bbox"`
	}{Change: cache.Change{MaxZoom: tile.MaxZoom}}
	err := json.Unmarshal(text, &change)
	switch {
	case err != nil:
		err = fmt.Errorf("a change cannot be read: %.200v", err.Error())
	case change.BBox == nil:
		err = errors.New("a change has no bbox")
	case change.MinZoom > change.MaxZoom || change.MaxZoom > tile.MaxZoom:
		err = fmt.Errorf("a change is for the levels %d-%d, which do not exist", change.MinZoom, change.MaxZoom)
	case change.Padding < 0 || change.Padding > cache.MaxPadding:
		err = fmt.Errorf("a change's padding, %d, is not from 0 to %d", change.Padding, cache.MaxPadding)
	}
	if err != nil {
		return effect{}, cache.Edit{}, err
	}
	var edit cache.Edit
	if box := tile.Box(*change.BBox); box != tile.World { // which also stands for places that have no degrees
		edit.Box = &box
	}
	return effect{area.Zoom{Min: change.MinZoom, Max: change.MaxZoom}, change.Soft, change.Padding}, edit, nil
}
