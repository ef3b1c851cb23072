//go:build !linux || !(amd64 || arm64)

package fastpath

type socketIO = portableIO
