package bypass

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEveryReasonHasACauseAndAdvice(t *testing.T) {
	declared := regexp.MustCompile(`Reason = "(.*?)"`).FindAllStringSubmatch(readText(t, "reason.go"), -1)
	if len(declared) != len(All()) {
		t.Errorf("%d reasons are declared, and %d explained", len(declared), len(All()))
	}
	for _, match := range declared {
		if reason := Reason(match[1]); reason.Cause() == "" || reason.Advice() == "" {
			t.Errorf("%s needs a cause and advice in advice.go", reason)
		}
	}
}

func TestTheManualHasEveryReasonAndNoOther(t *testing.T) {
	_, section, _ := strings.Cut(readText(t, "../../docs/operate/not-cached.md"), "## The reasons")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, reason := range All() {
		if row := fmt.Sprintf("| `%s` | %s | %s |", reason, reason.Cause(), reason.Advice()); !strings.Contains(section, row) {
			t.Errorf("docs/operate/not-cached.md lacks this row:\n%s", row)
		}
	}
	if rows := strings.Count(section, "\n| `"); rows != len(All()) {
		t.Errorf("docs/operate/not-cached.md has %d reasons, and the code %d", rows, len(All()))
	}
}
