package query

import (
	"slices"
	"strings"
	"testing"
)

func TestPairsAreReadAsClientsWriteThem(t *testing.T) {
	q := Parse("FORMAT=image/png;%20mode=8bit&&a+b=1+2&bad=%zz&flag&format=second&")
	for name, want := range map[string]string{"format": "image/png; mode=8bit", "A B": "1 2", "bad": "%zz", "flag": ""} {
		if got, found := q.Lookup(name); !found || got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	if got := q.Without("Format").Raw(); got != "a+b=1+2&bad=%zz&flag" {
		t.Errorf("the rest is spelled %q", got)
	}
	if got := q.Filter(func(p Param) bool { return p.Broken }).Raw(); got != "bad=%zz" {
		t.Errorf("the broken pairs are %q", got)
	}
}

func TestSecretsByName(t *testing.T) {
	for name, want := range map[string][2]bool{
		"api_KEY": {true, true}, "session": {true, true}, "cred": {true, true}, "X-Amz-Signature": {true, true},
		"appid": {true, false}, "postcode": {true, false}, "quadkey": {false, true}, "map": {false, false},
	} {
		if p := New(name, "v"); [2]bool{p.MayBeSecret(), p.IsCredential()} != want {
			t.Errorf("%s: may be secret %v, is a credential %v", name, p.MayBeSecret(), p.IsCredential())
		}
	}
}

// FuzzParse checks that no pair is lost or respelled, and that no value can add a pair.
func FuzzParse(f *testing.F) {
	f.Add("a=1&B=%26c%3D2&&d;e=+&=&%=%")
	f.Fuzz(func(t *testing.T, raw string) {
		q := Parse(raw)
		if want := strings.Join(strings.FieldsFunc(raw, func(r rune) bool { return r == '&' }), "&"); q.Raw() != want {
			t.Fatalf("it came back as %q", q.Raw())
		}
		for _, p := range q {
			if !Has(raw, p.Name) {
				t.Fatalf("Has misses %q", p.Name)
			}
		}
		if again := Parse(q.String()); !slices.EqualFunc(q, again, func(a, b Param) bool { return a.Name == b.Name && a.Value == b.Value }) {
			t.Fatalf("%v was written as %q", q, q.String())
		}
	})
}
