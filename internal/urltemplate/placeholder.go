package urltemplate

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// placeholder is what stands in one pair of braces.
type placeholder struct {
	name string // the usual spelling
	// choices are the values of {a-c} or {switch:a,b}, whose name is "choice".
	choices []string
	// A level is written as add + sign*z. sign is 0 for a plain {z}.
	sign, add int
}

// spellings maps each placeholder's name, in lower case, to its usual one.
var spellings = map[string]string{
	"z": "z", "zoom": "z", "level": "z", "tilematrix": "z",
	"x": "x", "col": "x", "column": "x", "tilecol": "x", "reversex": "-x",
	"y": "y", "row": "y", "tilerow": "tilerow", "-y": "-y", "reversey": "-y", "!y": "!y",
	"quadkey": "quadkey", "quad": "quadkey", "q": "quadkey", "prefix": "prefix",
	"s": "s", "subdomain": "s", "r": "r", "ratio": "r", "usage": "usage",
	"bbox": "bbox", "bbox-epsg-3857": "bbox-epsg-3857", "proj": "proj", "wkid": "wkid", "width": "size", "height": "size",
	"westprojected": "west", "southprojected": "south", "eastprojected": "east", "northprojected": "north",
	"w": "west", "e": "east", "n": "north", // beside these, JOSM's {s} is south
	"westdegrees": "westdegrees", "southdegrees": "southdegrees", "eastdegrees": "eastdegrees", "northdegrees": "northdegrees",
}

// maxChoices bounds a range such as {1-4}.
const maxChoices = 100

var (
	levelSum    = regexp.MustCompile(`^(?:(\d{1,2})-)?z(?:oom)?([+-]\d{1,2})?$`)
	letterRange = regexp.MustCompile(`^([a-z])-([a-z])$`)
	numberRange = regexp.MustCompile(`^(\d{1,4})-(\d{1,4})$`)
	choiceList  = regexp.MustCompile(`^(?i:switch):([\w.-]*(?:, ?[\w.-]*)*)$`)
	leadingWord = regexp.MustCompile(`^[\w!+.-]{0,24}`)
	keyName     = regexp.MustCompile(`key|token|secret|password|app_?(id|code)`)
)

// readPlaceholder takes the text between the braces, and reports false if we cannot fill it.
func readPlaceholder(text string) (placeholder, bool) {
	text = strings.TrimSpace(text)
	if name := spellings[strings.ToLower(text)]; name != "" {
		return placeholder{name: name}, true
	}
	number := func(digits string) int { n, _ := strconv.Atoi(digits); return n }
	if sum := levelSum.FindStringSubmatch(strings.ToLower(text)); sum != nil {
		level := placeholder{name: "z", sign: 1, add: number(sum[1]) + number(sum[2])}
		if sum[1] != "" {
			level.sign = -1
		}
		return level, true
	}
	var choices []string
	if list := choiceList.FindStringSubmatch(text); list != nil {
		choices = strings.Split(strings.ReplaceAll(list[1], " ", ""), ",")
	} else if ends := letterRange.FindStringSubmatch(text); ends != nil {
		for letter := ends[1][0]; letter <= ends[2][0]; letter++ {
			choices = append(choices, string(rune(letter)))
		}
	} else if ends := numberRange.FindStringSubmatch(text); ends != nil {
		for n := number(ends[1]); n <= number(ends[2]) && len(choices) <= maxChoices; n++ {
			choices = append(choices, strconv.Itoa(n))
		}
	}
	return placeholder{name: "choice", choices: choices}, len(choices) > 0 && len(choices) <= maxChoices
}

// unfillable says what to write in place of a placeholder. It quotes only its first word, since the rest may be a secret.
func unfillable(text string) error {
	word := leadingWord.FindString(strings.TrimSpace(text))
	advice := "write its value in its place. foretile fills {z}, {x}, {y}, {-y}, {s}, {r}, {quadkey}, {bbox} and other tools' names for them"
	switch name := strings.ToLower(word); {
	case name == "style" || name == "styleid":
		advice = "write the style's identifier from the capabilities in its place, which is often default"
	case name == "tilematrixset" || name == "tilematrixsetid":
		advice = "write the set's identifier from the capabilities in its place, such as WebMercatorQuad, and set grid unless that is web mercator"
	case name == "time" || name == "elevation" || name == "date":
		advice = "write one value in its place; for clients to choose, put it in the query and list it in params"
	case name == "header":
		advice = "remove it, and give the header in the layer's headers"
	case name == "reversez":
		advice = "write {N-z}, with N one less than Cesium's maximumLevel, as in {17-z}"
	case name == "switch" || letterRange.MatchString(name) || numberRange.MatchString(name):
		advice = fmt.Sprintf("write up to %d parts of a host's name, as in {switch:a,b,c}, {a-c} or {1-4}", maxChoices)
	case keyName.MatchString(name):
		advice = "write your key in its place, or in a config file ${NAME} to read it from the environment"
	}
	return fmt.Errorf("unknown placeholder {%s}: %s", word, advice)
}

// isFixed reports whether a placeholder's value is the operator's choice, whatever tile a client asks for.
func (p placeholder) isFixed() bool { return p.name == "s" || p.name == "choice" }

// locates reports whether a placeholder is part of a tile's address.
func (p placeholder) locates() bool {
	return !p.isFixed() && !slices.Contains([]string{"r", "usage", "proj", "wkid", "size", "prefix"}, p.name)
}

// makeAddress reports whether the placeholders tell every tile from every other.
func makeAddress(fields []placeholder) bool {
	has := func(names ...string) bool {
		return slices.ContainsFunc(fields, func(p placeholder) bool { return slices.Contains(names, p.name) })
	}
	hasEdge := func(edge string) bool { return has(edge, edge+"degrees") }
	return has("quadkey", "bbox", "bbox-epsg-3857") || has("z") && has("x", "-x") && has("y", "-y", "!y", "tilerow") ||
		hasEdge("west") && hasEdge("south") && hasEdge("east") && hasEdge("north")
}
