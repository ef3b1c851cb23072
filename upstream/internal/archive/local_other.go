//go:build !linux

package archive

import (
	"io/fs"
	"os"
	"time"
)

func changeTime(info fs.FileInfo) time.Time { return info.ModTime() }

func isDeleted(fs.FileInfo) bool { return false }

func identity(path string, _ fs.FileInfo) string { return path }

func hasWriter(*os.File) bool { return false }
