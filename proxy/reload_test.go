package proxy

import (
	"testing"

	"foretile/config"
)

func TestAReloadLeavesEveryRestartKeyAlone(t *testing.T) {
	running := config.Default()
	loaded, err := config.Load(config.Inputs{File: "testdata/restart-keys.yaml", Getenv: func(string) string { return "" }})
	if err != nil {
		t.Fatal(err)
	}
	loaded.TLS.Cert, loaded.Upstream.CAFile = "cert.pem", "ca.pem"
	next := withRestartKeysOf(running, loaded)
	if changed := config.RestartKeys(running, next); len(changed) > 0 || len(config.RestartKeys(running, loaded)) < 10 {
		t.Errorf("a reload would change %q", changed)
	}
	if next.Upstream.MaxRequests != 3 {
		t.Error("a reload lost upstream.max_requests")
	}
}
