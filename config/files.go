package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// readFile reads just past the size limit, and leaves the path out of its errors.
func readFile(path string) (data []byte, err error) {
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(file, maxFileSize+1))
	}
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err
	}
	return data, err
}

// resolvePaths makes the file's relative paths relative to the file, since a service's
// working directory is seldom the one its operator had in mind.
func (r *reader) resolvePaths() {
	c := r.config
	paths := []*string{&c.TLS.Cert, &c.TLS.Key, &c.Upstream.CAFile, &c.Cache.Disk.Path}
	if c.Log.Access != "off" && c.Log.Access != "stdout" {
		paths = append(paths, &c.Log.Access)
	}
	for _, origin := range c.Origins {
		paths = append(paths, &origin.Upstream.CAFile)
	}
	for i := range c.Watch {
		paths = append(paths, &c.Watch[i].Directory)
	}
	for _, layer := range c.Layers {
		if isLocalArchive(layer.URL) {
			paths = append(paths, &layer.URL)
		}
	}
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(filepath.Dir(r.file), *path)
		}
	}
}

// checkFiles reads the certificates that the config names.
func (r *reader) checkFiles() {
	read := func(path, file string) []byte {
		if file == "" {
			return nil
		}
		data, err := readFile(file)
		if err != nil {
			r.failKey(path, "cannot read the file (%v): give the path of a PEM file, absolute or relative to the config file", err)
			return nil
		}
		return data
	}
	c := r.config
	if cert, key := read("tls.cert", c.TLS.Cert), read("tls.key", c.TLS.Key); cert != nil && key != nil {
		if _, err := tls.X509KeyPair(cert, key); err != nil {
			r.failKey("tls", "cert and key must be a matching pair of PEM files, with no passphrase (%v)", err)
		}
	}
	checkRoots := func(path, file string) {
		if pem := read(path, file); pem != nil && !x509.NewCertPool().AppendCertsFromPEM(pem) {
			r.failKey(path, "the file holds no PEM certificate: convert a DER file with openssl x509 -inform der")
		}
	}
	checkRoots("upstream.ca_file", c.Upstream.CAFile)
	for _, name := range c.originNames() {
		if own := c.Origins[name].Upstream.CAFile; own != c.Upstream.CAFile {
			checkRoots(originPath(name)+".upstream.ca_file", own)
		}
	}
}
