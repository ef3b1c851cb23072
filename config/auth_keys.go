package config

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

var keyName = matching(`[\pL\pN_.@:/ -]{1,64}`, "a key's name is up to 64 letters, digits, spaces and _ . @ : / -")

// keyList is auth.keys: names with their keys, or a list of such pairs and of keys with no name.
// A name may have several keys, so that one can replace another.
type keyList struct{ target *[]Key }

func (l keyList) read(r *reader, path string, n *yaml.Node) {
	for i, member := range items(n) {
		if member.Kind != yaml.MappingNode {
			var key Key
			one(&key.Secret, secret).read(r, element(path, i), member)
			l.add(r, path, member, key)
			continue
		}
		for _, e := range r.entries(path, member, strings.TrimSpace) {
			if _, err := keyName.parse(e.name); err != nil {
				r.fail(path, e.key, "%v; write NAME: KEY", err)
				continue
			}
			if isReservedKeyName(e.name) && !isNull(e.value) {
				r.fail(path, e.key, "this word cannot be a key's name, since its value would open the layer: write each key as NAME: KEY, "+
					"as in survey-app: ${SURVEY_KEY}, and line up auth's other settings with keys")
				continue
			}
			var secrets []string
			many(&secrets, secret).read(r, path, e.value) // the path leaves out the name, which may be a misplaced key
			for _, text := range secrets {
				l.add(r, path, e.value, Key{e.name, text})
			}
		}
	}
}

// isReservedKeyName catches {name: app, key: SECRET}, and a setting of auth that is indented too far.
// Either would make a key of text that is no secret.
func isReservedKeyName(name string) bool {
	return slices.Contains(append(new(Auth).schema().names(), "name", "key", "secret"), foldKey(name))
}

func (l keyList) add(r *reader, path string, n *yaml.Node, key Key) {
	hasOtherName := func(earlier Key) bool { return earlier.Secret == key.Secret && earlier.Name != key.Name }
	if key.Secret != "" && slices.ContainsFunc(*l.target, hasOtherName) {
		r.fail(path, n, "this key is listed under another name too, so their requests could not be told apart: give each name its own")
	}
	*l.target = append(*l.target, key)
}

func (l keyList) show(v view, path string) *yaml.Node {
	sequence := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	for i, key := range *l.target {
		shown := v.scalar(element(path, i), key.Secret, hideAll)
		if key.Name != "" {
			shown = &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{textNode(key.Name), shown}}
		}
		sequence.Content = append(sequence.Content, shown)
	}
	return unlessEmpty(sequence)
}
