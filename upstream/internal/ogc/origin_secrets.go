package ogc

import (
	"bytes"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"foretile/internal/percent"
)

// Scrub removes what a server has copied from the origin's URL into an answer.
func (o *Origin) Scrub(body []byte) []byte {
	if o.hidden == nil && o.secrets == nil {
		return body
	}
	return editText(body, func(text []byte) []byte {
		// One pass cannot take two neighbours, which share a separator.
		for pass := 0; o.hidden != nil && pass < len(o.params); pass++ {
			text = o.hidden.ReplaceAllFunc(text, o.dropPair)
		}
		for _, secret := range o.secrets {
			var keep []byte
			if strings.HasSuffix(secret, "@") {
				keep = []byte("@")
			}
			text = bytes.ReplaceAll(text, []byte(secret), keep)
		}
		return text
	})
}

func (o *Origin) dropPair(match []byte) []byte {
	parts := o.hidden.FindSubmatch(match)
	before, after := parts[1], parts[2]
	if len(after) > 0 && (after[0] == '&' || after[0] == '\\') {
		return before
	}
	return after
}

func (o *Origin) findSecrets() {
	var pairs []string
	for _, p := range o.params.Without(publicKeys...) {
		pairs = append(pairs, "(?i:"+anySpelling(p.Name)+`)(?:=|\\u003d)(?:`+anySpelling(p.Value)+")")
		// A short value could also be part of a name or a number.
		if p.IsCredential() && len(p.Value) >= 6 {
			o.secrets = append(o.secrets, spellings(p.Value)...)
		}
	}
	if len(pairs) > 0 {
		const and = xmlAmpersands + `|&|\\u0026`
		o.hidden, _ = regexp.Compile(`(\?|` + and + `)(?:` + strings.Join(pairs, "|") + `)(` + and + `|["'<\s#]|$)`) // fails only past the size limit of expressions
	}
}

// spellings lists the ways in which a server may write a value into a document.
func spellings(value string) []string {
	return slices.Compact([]string{value, strings.ReplaceAll(value, "/", `\/`), url.PathEscape(value), percent.Encode(value), url.QueryEscape(value)})
}

// anySpelling returns a regular expression for those.
func anySpelling(value string) string {
	forms := spellings(value)
	for i := range forms {
		forms[i] = regexp.QuoteMeta(strings.ToValidUTF8(forms[i], "\uFFFD"))
	}
	return strings.Join(forms, "|")
}
