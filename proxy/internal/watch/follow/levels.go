package follow

import (
	"regexp"
	"strconv"

	"foretile/config"
	"foretile/tile/area"
)

// mayHaveSum matches a placeholder with a number in it, such as {zoom+1}.
var mayHaveSum = regexp.MustCompile(`(?i)(\{|%7B)[^{}/]*\d`)

// ourLevels returns the levels of our layer that show some of the parent's levels, or nil if any of ours may.
// shown is false if none does. settings is nil for a layer that has yet to be discovered.
func ourLevels(theirs area.Zoom, settings *config.LayerSettings) (ours *area.Zoom, shown bool) {
	if settings == nil || settings.URL == "" { // a discovered layer has the parent's own grids
		return &theirs, true
	}
	template, values, err := settings.Template()
	if err != nil || !template.Has("z") || template.TakesAnyBox() || mayHaveSum.MatchString(settings.URL) {
		return nil, true
	}
	holds := func(z int) bool { return z >= int(theirs.Min) && z <= int(theirs.Max) }
	for z := range uint8(len(values.Grid.Levels)) {
		// The parent counts levels by their places in the grid. Its plain route names them so too, but its WMTS may not.
		name, _ := values.Level(z)
		number, err := strconv.Atoi(name)
		matchesByName := err == nil && holds(number)
		if !holds(int(z)+settings.ZoomOffset) && !matchesByName {
			continue
		}
		if ours == nil {
			ours = &area.Zoom{Min: z}
		}
		ours.Max = z
	}
	return ours, ours != nil
}
