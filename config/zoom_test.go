package config

import "testing"

func TestParseZoom(t *testing.T) {
	for text, want := range map[string][2]uint8{
		"3-9": {3, 9}, "5": {5, 5}, " 3 - 9 ": {3, 9}, "3–9": {3, 9}, "3..9": {3, 9}, "12-": {12, 30}, "08": {8, 8},
	} {
		if low, high, err := parseZoom(text); [2]uint8{low, high} != want || err != nil {
			t.Errorf("%q gave %d-%d, %v", text, low, high, err)
		}
	}
	for _, text := range []string{"", "9-3", "0-31", "256", "-1", "3,9", "1-2-3", "1.5"} {
		if _, _, err := parseZoom(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzZoom(f *testing.F) {
	f.Add("3-9")
	f.Add("12-")
	f.Fuzz(func(t *testing.T, text string) {
		if low, high, err := parseZoom(text); err == nil && (low > high || high > 30) {
			t.Errorf("zoom %d-%d", low, high)
		}
	})
}
