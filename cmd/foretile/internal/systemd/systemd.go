// Package systemd speaks the service manager's notify and socket-activation protocols.
// Where no service manager started the process, it does nothing.
package systemd

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/coreos/go-systemd/v22/activation"
	"github.com/coreos/go-systemd/v22/daemon"

	"foretile/internal/wait"
)

// Listener returns the socket that systemd passed in, or nil. Call it once.
func Listener() (net.Listener, error) {
	files := activation.Files(true)
	if len(files) == 0 {
		return nil, nil
	}
	if len(files) > 1 {
		return nil, fmt.Errorf("systemd passed %d sockets and foretile takes one: in the socket unit, put an empty ListenStream= before yours", len(files))
	}
	defer files[0].Close()
	listener, err := net.FileListener(files[0])
	if err != nil {
		return nil, fmt.Errorf("the socket from systemd is not a listening one: use ListenStream= and Accept=no: %w", err)
	}
	return listener, nil
}

// Ready says that the process serves, at its start and after each reload.
func Ready() { notify(daemon.SdNotifyReady) }

// Reloading says that the config is being read again. Ready must follow, whatever the outcome.
func Reloading() { notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec()) }

// Stopping says that the process has begun to stop. systemd then allows it the given time, if TimeoutStopSec is less.
func Stopping(within time.Duration) {
	notify(fmt.Sprintf("%s\nEXTEND_TIMEOUT_USEC=%d", daemon.SdNotifyStopping, within.Microseconds()))
}

// Watchdog tells systemd that the process is alive each time probe returns, until ctx ends.
// A probe that hangs therefore gets the process restarted.
func Watchdog(ctx context.Context, probe func()) {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		slog.Warn("the systemd watchdog is not fed", "error", err)
	}
	for limit > 0 && ctx.Err() == nil {
		next := time.Now().Add(limit / 3)
		probe()
		notify(daemon.SdNotifyWatchdog)
		wait.For(ctx, time.Until(next))
	}
}

func notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		slog.Warn("cannot notify systemd", "error", err)
	}
}
