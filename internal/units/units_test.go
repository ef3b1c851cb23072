package units

import (
	"testing"
	"time"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"512MB": 512e6, "512 MiB": 512 << 20, "512\u00a0mib": 512 << 20, "1.5g": 3 << 29, " 2Gi ": 2 << 30,
		"64k": 64 << 10, ".5KiB": 512, "100000": 1e5, "0": 0, "1 TB": 1e12,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q gave %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MB", "-1MB", "1,5GB", "1e3", "5 MB more", "50%", "NaN", "99999999999999999999TB"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%q gave %d", text, got)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"7d": 7 * day, "1h30m": 90 * time.Minute, "1d 12H": 36 * time.Hour, "1.5h": 90 * time.Minute, "0": 0,
		"10 min": 10 * time.Minute, "2 Weeks": 14 * day, "100ms": 100 * time.Millisecond, "1y": 365 * day,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%q gave %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "60", "1h30", "-1s", "1M", "1,5h", "1 month", "0 5s", "999y", "h"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q gave %v", text, got)
		}
	}
}

func FuzzUnits(f *testing.F) {
	for _, seed := range []string{"512MB", "1.5g", "1h30m", "7d", "1.0001us"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if bytes, err := ParseSize(text); err == nil {
			if again, _ := ParseSize(FormatSize(bytes)); bytes < 0 || again != bytes {
				t.Errorf("%d bytes read back as %d", bytes, again)
			}
		}
		if d, err := ParseDuration(text); err == nil {
			if again, _ := ParseDuration(FormatDuration(d)); d < 0 || (again-d).Abs() > time.Microsecond {
				t.Errorf("%v read back as %v", d, again)
			}
		}
	})
}
