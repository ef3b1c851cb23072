//go:build !linux || !(amd64 || arm64)

package fastpath

type directIO struct{}

func (*socket) attach() {}

func (*socket) poll(func() bool) (supported bool) { return false }

func (*socket) tryWrite([]byte) (sent int) { return 0 }

func (*socket) isDelivering() bool { return false }
