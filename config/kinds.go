package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"foretile/internal/units"
	"foretile/tile"
)

const day = 24 * time.Hour

// kind says how one type of scalar is written.
type kind[T any] struct {
	parse  func(string) (T, error) // its errors never quote the text, which may be a secret
	format func(T) string          // nil: fmt.Sprint
	hide   func(string) string     // nil: the value is no secret
	// required refuses a blank value, which otherwise leaves the default.
	required bool
}

var (
	anyText = kind[string]{parse: func(text string) (string, error) { return text, nil }}

	filePath = kind[string]{parse: func(text string) (string, error) {
		if strings.ContainsFunc(text, unicode.IsControl) {
			return "", errors.New("the path has a control character: put a path with backslashes in 'single quotes'")
		}
		return text, nil
	}}

	secret = kind[string]{required: true, hide: hideAll, parse: func(text string) (string, error) {
		if text == "" || strings.ContainsFunc(text, unicode.IsControl) {
			return "", errors.New("must be one line of text, and not empty")
		}
		return text, nil
	}}

	// An admin token may be "", as from ${NAME:-}, but not left blank by mistake.
	adminToken = kind[string]{required: true, hide: hideAll, parse: func(text string) (string, error) {
		if text == "" {
			return "", nil
		}
		return secret.parse(text)
	}}

	boolean = kind[bool]{parse: func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on", "1":
			return true, nil
		case "false", "no", "off", "0":
			return false, nil
		}
		return false, errors.New("write true or false")
	}}

	emptyStatus = kind[int]{parse: func(text string) (int, error) {
		status, err := strconv.Atoi(text)
		isAllowed := status == http.StatusNoContent || status >= 400 && status <= 599
		if err != nil || !isAllowed {
			return 0, errors.New("must be HTTP statuses from 400 to 599, as in [403]")
		}
		return status, nil
	}}

	optionalBoolean = kind[*bool]{
		parse: func(text string) (*bool, error) {
			on, err := boolean.parse(text)
			return &on, err
		},
		format: func(on *bool) string {
			if on == nil {
				return ""
			}
			return strconv.FormatBool(*on)
		},
	}

	logLevel = kind[slog.Level]{
		parse: func(text string) (level slog.Level, err error) {
			name, err := choice("debug", "info", "warn", "error").parse(strings.Replace(strings.ToLower(text), "warning", "warn", 1))
			if err != nil {
				return 0, err
			}
			err = level.UnmarshalText([]byte(name))
			return level, err
		},
		format: func(level slog.Level) string { return strings.ToLower(level.String()) },
	}

	accessLog = kind[string]{parse: func(text string) (string, error) {
		switch strings.ToLower(text) {
		case "off", "false", "no", "none":
			return "off", nil
		case "stdout", "on", "true", "yes", "-":
			return "stdout", nil
		}
		return filePath.parse(text)
	}}

	fieldName = matching("[\\w!#$%&'*+.^`|~-]+", "not a name: give each name as its own item, as in [a, b]")
	paramName = matching(`[^\s,&=?#]+`, "not a parameter's name: give names alone, each as its own item, as in [time, style]")
	subdomain = matching(`[\w-]+(\.[\w-]+)*`, "not a part of a host name: write a list such as [a, b, c]")
	keyPrefix = matching(`[\w.:/-]{1,64}`, "use up to 64 letters, digits and . : / _ -")

	lifetime = duration(0, tile.MaxLifetime)
	timeout  = duration(time.Millisecond, day)
	tileSize = size(1, 1<<30)

	// A small bare number is megabytes to the person who typed it.
	capacity = kind[int64]{format: tileSize.format, parse: func(text string) (int64, error) {
		if number, err := strconv.ParseFloat(text, 64); err == nil && number > 0 && number < 1<<16 {
			return 0, errors.New("the number needs a unit, as in 512MiB")
		}
		return size(1<<10, 1<<50).parse(text)
	}}
)

// isOff reports whether text is false, no, off or 0.
func isOff(text string) bool {
	on, err := boolean.parse(text)
	return err == nil && !on
}

func matching(pattern, complaint string) kind[string] {
	whole := regexp.MustCompile("^(?:" + pattern + ")$")
	return kind[string]{parse: func(text string) (string, error) {
		if !whole.MatchString(text) {
			return "", errors.New(complaint)
		}
		return text, nil
	}}
}

func choice(names ...string) kind[string] {
	return kind[string]{parse: func(text string) (string, error) {
		text = strings.ReplaceAll(strings.ToLower(text), "_", "-")
		if slices.Contains(names, text) {
			return text, nil
		}
		if isOff(text) && slices.Contains(names, "none") {
			return "none", nil
		}
		if best, near := nearest(text, names); near {
			return "", fmt.Errorf("did you mean %q? The choices are %s", best, strings.Join(names, ", "))
		}
		return "", fmt.Errorf("must be one of %s", strings.Join(names, ", "))
	}}
}

func integer(least, most int) kind[int] {
	return kind[int]{parse: func(text string) (int, error) {
		number, err := strconv.Atoi(text)
		if err != nil || number < least || number > most {
			return 0, fmt.Errorf("must be a whole number from %d to %d", least, most)
		}
		return number, nil
	}}
}

func fraction(most float64) kind[float64] {
	return kind[float64]{parse: func(text string) (float64, error) {
		digits, percent := strings.CutSuffix(text, "%")
		number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
		if percent {
			number /= 100
		}
		if err == nil && number >= 0 && number <= most {
			return number, nil
		}
		return 0, fmt.Errorf("must be a number from 0 to %g, such as 0.25, or a percentage, such as 25%%", most)
	}}
}

func duration(least, most time.Duration) kind[time.Duration] {
	return bounded(units.ParseDuration, units.FormatDuration, least, most)
}

// optionalDuration is for a setting that 0 turns off. It is then not shown.
func optionalDuration(most time.Duration) kind[time.Duration] {
	k := duration(0, most)
	k.format = func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return units.FormatDuration(d)
	}
	return k
}

func size(least, most int64) kind[int64] {
	return bounded(units.ParseSize, func(bytes int64) string {
		if bytes == 0 {
			return ""
		}
		return units.FormatSize(bytes)
	}, least, most)
}

func bounded[T ~int64](parse func(string) (T, error), format func(T) string, least, most T) kind[T] {
	return kind[T]{format: format, parse: func(text string) (T, error) {
		amount, err := parse(text)
		switch {
		case err != nil:
			return 0, err
		case amount < least:
			return 0, fmt.Errorf("must be at least %s", format(least))
		case amount > most:
			return 0, fmt.Errorf("must be at most %s", format(most))
		}
		return amount, nil
	}}
}

func unlessZero(number int) string {
	if number == 0 {
		return ""
	}
	return strconv.Itoa(number)
}
