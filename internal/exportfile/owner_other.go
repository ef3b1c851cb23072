//go:build !unix

package exportfile

import (
	"io/fs"
	"os"
)

func copyOwner(*os.File, fs.FileInfo) {}
