//go:build !unix

package rig

import (
	"errors"
	"os"
)

func suspendRedis(*os.Process, bool) error { return errors.ErrUnsupported }
