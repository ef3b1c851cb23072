//go:build !linux || !(amd64 || arm64)

package fastpath

func (*socket) tryAnswer(_, _ []byte) (sent int) { return 0 }
