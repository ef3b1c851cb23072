package rig

import "testing"

var owslibPython = pythonWith("owslib")

// OWSLib returns a Python that has that library.
func OWSLib(t testing.TB) string {
	t.Helper()
	if owslibPython() == "" {
		Missing(t, "OWSLib")
	}
	return owslibPython()
}
