//go:build !unix

package archive

import (
	"io/fs"
	"os"
)

func copyOwner(*os.File, fs.FileInfo) {}
