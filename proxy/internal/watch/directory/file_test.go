package directory

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const a, b, c = "14/8800/1", "14/8800/2", "14/8800/3"

func TestAppendedLinesArePurgedOnce(t *testing.T) {
	s := newScene(t)
	s.append("list", a+"\n")
	s.expect(a)
	s.expectRest()
	s.append("list", b+"\n"+a+"\n")
	s.expect(a, b)
	s.append("list", c+"\n")
	s.restart()
	s.expect(c)
	s.expectRest()
	s.expectSkips()
}

func TestCutLineWaitsForItsEnd(t *testing.T) {
	s := newScene(t)
	s.append("list", a+"\n14/88")
	s.expect(a)
	s.append("list", "00/53")
	s.expectWithin(quietTime - time.Second)
	s.append("list", "7\n")
	s.expect("14/8800/537")
	s.expectRest()
	s.expectSkips()
}

func TestLastLineNeedsNoEnding(t *testing.T) {
	s := newScene(t)
	s.append("certain", "14/8800/5373")
	s.append("doubtful", "14/8800/53")
	s.append("broken", "14/88")
	s.expect("14/8800/5373")
	s.restart()
	s.expectWithin(quietTime+time.Second, "14/8800/53")
	s.expectRest()
	s.expectSkips(`[file broken line 1] "14/88" is not a tile`)
	s.append("doubtful", "7\n") // its writer had only stalled
	s.expect("14/8800/537")
}

func TestMalformedLinesAreSkippedAndNamed(t *testing.T) {
	s := newScene(t)
	s.append("list", "nonsense\n"+a+"\r\n\n3/8/0\n"+strings.Repeat("1", 3*maxLineBytes)+"\n\x00\xff\n")
	s.expect(a)
	s.restart()
	s.append("list", "14/1\n\x00\x00"+b+"\n")
	s.expect(b)
	s.expectRest()
	s.expectSkips(`[file list line 1] "nonsense" is not a tile`, `[file list line 4] "3/8/0" is out of range`,
		"[file list line 5] the line is longer", "[file list line 6]", "[file list line 7]")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	utf16 := func(order unicode.Endianness) func(string) string {
		return func(text string) string {
			encoded, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String("# Zürich\r\n" + strings.ReplaceAll(text, "\n", "\r\n"))
			return encoded
		}
	}
	for name, save := range map[string]func(string) string{
		"BOM":         func(text string) string { return "\ufeff" + text },
		"CRLF":        strings.NewReplacer("\n", "\r\n").Replace,
		"CR":          strings.NewReplacer("\n", "\r").Replace,
		"comments":    strings.NewReplacer("\n", " # a bridge\n\n").Replace,
		"spreadsheet": strings.NewReplacer("14/", `"14/`, "\n", "\";a bridge;\n").Replace,
		"UTF-16LE":    utf16(unicode.LittleEndian),
		"UTF-16BE":    utf16(unicode.BigEndian),
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			var purged []string
			for _, next := range []byte(save(a + "\n" + b + "\n")) { // cut at every byte
				s.append("list", string([]byte{next}))
				s.restart()
				purged = append(purged, s.pollFor(pollInterval)...)
			}
			if !slices.Equal(purged, []string{a, b}) {
				t.Errorf("purged %q", purged)
			}
			s.expectRest()
			s.expectSkips()
		})
	}
}

func TestWhatIsNotTextIsSkippedWhole(t *testing.T) {
	s := newScene(t)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	fmt.Fprint(packer, strings.Repeat(b+"\n", 100))
	s.must(packer.Close())
	s.write("1.gz", packed.String())
	s.write("2.pbf", strings.Repeat("\x00\x01\n", 1000))
	s.must(os.Truncate(s.path("2.pbf"), 1<<32))
	s.write("3.list", a+"\n")
	s.expect(a)
	s.expectRest()
	s.expectSkips("[file 1.gz] the file is compressed", "[file 2.pbf] the file is not text")
}

func TestFileThatIsWrittenAgainIsReadAgain(t *testing.T) {
	for name, change := range map[string]func(*scene) (want []string){
		"shorter":        func(s *scene) []string { s.write("list", b+"\n"); return []string{b} },
		"longer":         func(s *scene) []string { s.write("list", c+"\n"+b+"\n"+a+"\n"); return []string{a, b, c} },
		"the same size":  func(s *scene) []string { s.write("list", a+"\n"+c+"\n"); return []string{a, c} },
		"the same lines": func(s *scene) []string { s.write("list", a+"\n"+b+"\n"); return []string{a, b} },
		"the same size and time": func(s *scene) []string {
			before, err := os.Stat(s.path("list"))
			s.must(err)
			s.write("list", a+"\n"+c+"\n")
			s.must(os.Chtimes(s.path("list"), time.Time{}, before.ModTime()))
			return []string{a, c}
		},
		"deleted first": func(s *scene) []string {
			s.must(os.Remove(s.path("list")))
			s.write("list", a+"\n"+b+"\n")
			return []string{a, b}
		},
		"renamed over": func(s *scene) []string {
			s.write("list~", a+"\n"+c+"\n")
			s.rename("list~", "list")
			return []string{a, c}
		},
	} {
		for _, stopped := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " stopped=", stopped), func(t *testing.T) {
				s := newScene(t)
				s.write("list", a+"\n"+b+"\n")
				s.expectWithin(2*settleTime, a, b)
				s.awaitTick()
				want := change(s)
				if stopped {
					s.restart()
				}
				s.expect(want...)
				s.expectRest()
			})
		}
	}
}

func TestBacklogMakesFewPurgesAndResumes(t *testing.T) {
	s := newScene(t)
	var text strings.Builder
	const lines = 2*maxBatch + 10
	for i := range lines {
		fmt.Fprintf(&text, "20/%d/7\n", i)
	}
	s.write("list", text.String())
	var atSecondPurge []byte
	s.onPurge = func() {
		if s.purges == 1 {
			atSecondPurge = s.position
		}
	}
	if s.must(s.poll()); s.purges != 3 || len(s.purged) != lines {
		t.Fatalf("%d purges had %d tiles", s.purges, len(s.purged))
	}
	s.position = atSecondPurge // as if killed during it
	s.restart()
	if s.must(s.poll()); len(s.purged) != lines-maxBatch || s.purged[0] != fmt.Sprintf("20/%d/7", maxBatch) {
		t.Errorf("it went on with %d tiles, from %s", len(s.purged), s.purged[0])
	}
}

// However a file is cut as it is written, each tile is purged that would be if it came whole.
func FuzzCutLosesNoLine(f *testing.F) {
	f.Add([]byte(a+"\r\n# c\n14/1/16383"), 10)
	f.Add([]byte("\xff\xfe1\x00/\x001\x00/\x001\x00\n\x00"), 5)
	f.Add([]byte("\xef\xbb\xbf\xff\n1/1/1\r"), 2)
	f.Fuzz(func(t *testing.T, text []byte, cut int) {
		whole, parts := newScene(t), newScene(t)
		cut = min(max(cut, 0), len(text))
		whole.write("list", string(text))
		parts.write("list", string(text[:cut]))
		got := parts.pollFor(pollInterval)
		parts.append("list", string(text[cut:]))
		parts.restart()
		got = append(got, parts.pollFor(quietTime+time.Second)...)
		for _, want := range whole.pollFor(quietTime + time.Second) {
			if !slices.Contains(got, want) {
				t.Errorf("%s is not among %q", want, got)
			}
		}
	})
}
