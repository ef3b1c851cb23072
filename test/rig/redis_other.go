//go:build !unix

package rig

import "os"

var freezeSignal, thawSignal os.Signal
