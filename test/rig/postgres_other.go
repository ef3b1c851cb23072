//go:build !linux

package rig

import "syscall"

func postgresAttributes() *syscall.SysProcAttr { return nil }

func giveToPostgres(string) error { return nil }
