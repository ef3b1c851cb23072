//go:build !linux || !(amd64 || arm64)

package fastpath

type directIO struct{}

func (*socket) attach() {}

func (*socket) canPoll() bool { return false }

func (*socket) poll(func() bool) error { return nil }

func (*socket) await() {}

func (*socket) tryWrite([]byte) (sent int) { return 0 }

func (*socket) isDelivering() bool { return false }
