//go:build !linux || !(amd64 || arm64)

package fastpath

import "foretile/internal/splice"

func (*socket) tryAnswer(_, _ []byte, _ *splice.Pipe) (sent int) { return 0 }
