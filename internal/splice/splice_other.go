//go:build !linux || !(amd64 || arm64)

package splice

import (
	"errors"
	"syscall"
)

func isSupported() bool      { return false }
func mayCallCachestat() bool { return false }

type ends struct{}

func (*Pipe) open() bool        { return false }
func (*Pipe) close()            {}
func (*Pipe) discard()          {}
func (*Pipe) read([]byte) error { return errors.ErrUnsupported }

// Copy returns nil on this system.
func (*Pool) Copy([]byte) []byte { return nil }

// FromMemory returns nil on this system.
func (*Pool) FromMemory([]byte) *Pipe { return nil }

// FromFile returns nil on this system.
func (*Pool) FromFile(syscall.RawConn, int64, []byte) *Pipe { return nil }
