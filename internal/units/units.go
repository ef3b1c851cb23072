// Package units reads and writes sizes and durations as people type them. Its errors never quote the input, which may be a secret.
package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// A lone letter is binary, as it is for Docker, nginx and Java.
var sizeUnits = map[string]float64{
	"": 1, "b": 1, "byte": 1, "bytes": 1,
	"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

var durationUnits = map[string]time.Duration{
	"us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hrs": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": day, "day": day, "days": day,
	"w": 7 * day, "week": 7 * day, "weeks": 7 * day,
	"y": 365 * day, "year": 365 * day, "years": 365 * day,
}

var (
	quantity = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)[\s\p{Zs}]*(\pL*)[\s\p{Zs}]*`)

	errComma = errors.New("a comma in a number is ambiguous: write 1.5 or 1500")
)

// cutQuantity splits a leading number and its unit from text.
func cutQuantity(text string) (number float64, unit, rest string, ok bool) {
	match := quantity.FindStringSubmatch(text)
	if match == nil {
		return 0, "", "", false
	}
	number, err := strconv.ParseFloat(match[1], 64)
	return number, match[2], text[len(match[0]):], err == nil
}

// ParseSize reads a number of bytes, such as 512MB, 512 MiB or 1.5g.
func ParseSize(text string) (int64, error) {
	number, unit, rest, ok := cutQuantity(strings.TrimSpace(text))
	scale, known := sizeUnits[strings.ToLower(unit)]
	switch {
	case strings.HasPrefix(rest, ","):
		return 0, errComma
	case !ok || !known || rest != "":
		return 0, errors.New("not a size: write a number and a unit, such as 512MiB or 1.5GB")
	case number*scale > 1<<50:
		return 0, errors.New("too large: the most is 1024TiB")
	}
	return int64(math.Round(number * scale)), nil
}

// ParseDuration reads a length of time, such as 100ms, 1h30m or 7d. Only 0 needs no unit.
func ParseDuration(text string) (time.Duration, error) {
	var total float64
	for rest := strings.TrimSpace(text); ; {
		number, unit, after, ok := cutQuantity(rest)
		scale, known := durationUnits[strings.ToLower(unit)]
		switch {
		case strings.HasPrefix(after, ","):
			return 0, errComma
		case ok && unit == "" && after == "" && number != 0:
			return 0, errors.New("the number needs a unit: add ms, s, m, h or d, as in 30s")
		case unit == "M":
			return 0, errors.New("a capital M could be minutes or months: write m for minutes, or days as in 30d")
		case !ok || !known && (unit != "" || after != ""):
			return 0, errors.New("not a duration: write a number and a unit, such as 30s, 10m, 24h or 7d")
		}
		if total += number * float64(scale); total > float64(100*365*day) {
			return 0, errors.New("too long: the most is 100 years")
		}
		if rest = after; rest == "" {
			return time.Duration(math.Round(total)), nil
		}
	}
}

// FormatSize writes a size exactly, in the largest unit that divides it.
func FormatSize(bytes int64) string {
	for _, unit := range []string{"TiB", "TB", "GiB", "GB", "MiB", "MB", "KiB", "kB"} {
		if scale := int64(sizeUnits[strings.ToLower(unit)]); bytes != 0 && bytes%scale == 0 {
			return fmt.Sprint(bytes/scale, unit)
		}
	}
	return fmt.Sprint(bytes, "B")
}

// FormatDuration writes a duration as ParseDuration reads it.
func FormatDuration(d time.Duration) string {
	switch d {
	case 0:
		return "0"
	case day:
		return "24h"
	}
	for _, unit := range []string{"d", "h", "m", "s", "ms"} {
		if scale := durationUnits[unit]; d%scale == 0 {
			return fmt.Sprint(int64(d/scale), unit)
		}
	}
	return strconv.FormatFloat(float64(d)/float64(time.Microsecond), 'f', -1, 64) + "us"
}
