package admin

import (
	"slices"

	"foretile/config"
	"foretile/upstream"
)

// rulesOf returns the auth that a layer's tiles must satisfy: its own and, for a group, that of its members. Some may be nil.
func rulesOf(layer *upstream.Layer) []*config.Auth {
	rules := []*config.Auth{layer.Settings.Auth}
	for _, member := range layer.Default.Parts {
		rules = append(rules, member.Auth)
	}
	return rules
}

func needsCredentials(layer *upstream.Layer) bool {
	return slices.ContainsFunc(rulesOf(layer), (*config.Auth).NeedsCredentials)
}

// referersOf returns the list of the first rule that has one.
func referersOf(layer *upstream.Layer) []string {
	for _, rule := range rulesOf(layer) {
		if rule != nil && len(rule.Referers) > 0 {
			return rule.Referers
		}
	}
	return nil
}
