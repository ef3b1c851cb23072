package upstream

import "slices"

// Choices is what a layer's origin lists for it. A layer that was not discovered has no Formats or Styles.
type Choices struct {
	Formats, Styles []string
	// Credentials names the parameters that are never passed to the origin.
	Credentials []string
}

// Choices returns what the origin lists for a layer, given the layer's full name.
func (c *Catalog) Choices(layer string) (choices Choices) {
	scope, ownName := c.ScopeOf(layer)
	listed := scope.Layer(ownName)
	if scope.site == nil || listed == nil || !listed.isDiscovered {
		return choices
	}
	if entry := scope.current.Load().discovered.Index.Layer(ownName); entry != nil {
		named := func(list []string) []string {
			return slices.DeleteFunc(slices.Clone(list), func(name string) bool { return name == "" })
		}
		styles := entry.Styles
		if len(entry.Links) == 0 { // it has no tile service
			styles = entry.WMSStyles
		}
		choices = Choices{named(entry.Formats), named(styles), scope.Config().Credentials.Params}
	}
	return choices
}
