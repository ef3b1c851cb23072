package pattern

import "testing"

// FuzzPattern checks that parsing loses nothing, and that a match's values give the text back.
func FuzzPattern(f *testing.F) {
	f.Add("/t/{Z}/{x}-{y}.png", "/t/1/2-3-4.png")
	f.Add("{a}{a}}", "x}")
	f.Add("/t/{z", "")
	f.Fuzz(func(t *testing.T, template, text string) {
		p, err := Parse(template)
		if err != nil {
			return
		}
		if again, _ := Parse(p.Fill(func(field string) string { return "{" + field + "}" })); len(again.Fields) != len(p.Fields) {
			t.Fatalf("%v came back as %v", p, again)
		}
		var values []string
		if p.Match(text, func(_, value string) bool { values = append(values, value); return true }) {
			if got := p.Fill(func(string) string { next := values[0]; values = values[1:]; return next }); got != text {
				t.Fatalf("the values of %q give %q", text, got)
			}
		}
	})
}
