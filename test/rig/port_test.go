package rig

import "testing"

func TestFreeAddressesAreNeverShared(t *testing.T) {
	// So many random ports would nearly always hold a repeat.
	given := map[string]bool{}
	for range 500 {
		address := FreeAddress(t)
		if given[address] {
			t.Fatalf("%s was given twice", address)
		}
		given[address] = true
	}
}
