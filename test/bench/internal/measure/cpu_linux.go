package measure

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// WithChildren returns the ids of a process and of its children, such as a server and its workers.
func WithChildren(pid int) ([]int, error) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	pids := []int{pid}
	for _, entry := range entries {
		other, err := strconv.Atoi(entry.Name())
		if err == nil && parentOf(other) == pid {
			pids = append(pids, other)
		}
	}
	return pids, nil
}

// parentOf returns 0 for a process that has ended.
func parentOf(pid int) int {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	if err != nil {
		return 0
	}
	// The program's name, in brackets, may hold anything. The state and the parent's id come after it.
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	parent, _ := strconv.Atoi(fields[1])
	return parent
}

// CPU returns the user and system time of a process so far, or an error if it has ended.
// It reads the process's CPU clock, which counts nanoseconds, where /proc has ticks of 10 ms.
func CPU(pid int) (time.Duration, error) {
	const scheduledTime = 2
	clock := int32(^pid<<3 | scheduledTime) // as clock_getcpuclockid gives it
	var used unix.Timespec
	err := unix.ClockGettime(clock, &used)
	return time.Duration(used.Nano()), err
}
