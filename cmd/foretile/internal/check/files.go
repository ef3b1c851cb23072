package check

import (
	"crypto/tls"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const certificateNotice = 14 * 24 * time.Hour

// checkFiles tries the files that serve would open, as this user, and changes none of them.
func checkFiles(c *checkup) {
	if c.cfg.TLS.Cert != "" {
		checkCertificate(c)
	}
	if path := c.cfg.Cache.Disk.Path; path != "" {
		checkDisk(c, path)
	}
}

func checkDisk(c *checkup, path string) {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if err := tryDirectory(path); err != nil {
		c.fail("cache.disk.path", "this user cannot write in %s: %v", path, err)
	} else {
		c.ok("cache.disk.path", "%s is writable", path)
	}
}

func checkCertificate(c *checkup) {
	pair, err := tls.LoadX509KeyPair(c.cfg.TLS.Cert, c.cfg.TLS.Key)
	if err != nil {
		c.fail("tls", "%v", err)
		return
	}
	expiry := pair.Leaf.NotAfter
	switch left := time.Until(expiry); {
	case left < 0:
		c.fail("tls", "the certificate expired on %s", expiry.Format(time.DateOnly))
	case left < certificateNotice:
		c.warn("tls", "the certificate expires on %s", expiry.Format(time.DateOnly))
	default:
		c.ok("tls", "the certificate is valid until %s", expiry.Format(time.DateOnly))
	}
}

// tryDirectory writes in a directory or, since serve would create it, in its nearest existing parent.
func tryDirectory(path string) error {
	file, err := os.CreateTemp(path, ".foretile-check-")
	if parent := filepath.Dir(path); errors.Is(err, fs.ErrNotExist) && parent != path {
		return tryDirectory(parent)
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return failure.Err
	} else if err != nil {
		return err
	}
	file.Close()
	return os.Remove(file.Name())
}
