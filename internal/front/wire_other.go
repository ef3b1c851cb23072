//go:build !linux || !(amd64 || arm64)

package front

type wire = portableWire
