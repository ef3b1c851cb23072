package measure

import (
	"os"
	"os/exec"
	"slices"
	"testing"
)

func TestAChildIsMeasuredUntilItEnds(t *testing.T) {
	child := exec.CommandContext(t.Context(), "sleep", "600")
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	want := []int{os.Getpid(), child.Process.Pid}
	if got, err := WithChildren(os.Getpid()); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v (%v), want %v", got, err, want)
	}
	if used, err := CPU(os.Getpid()); err != nil || used <= 0 {
		t.Errorf("this process has used %v (%v)", used, err)
	}
	_ = child.Process.Kill()
	_ = child.Wait() // it reports the kill
	if _, err := CPU(child.Process.Pid); err == nil {
		t.Error("a process that has ended still has a clock")
	}
}
