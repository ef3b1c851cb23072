package redis

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
)

// What may follow the + in a URL's scheme.
const single, sentinel, cluster = "", "sentinel", "cluster"

var urlOptions = []string{"name", "ca_file", "cert_file", "key_file", "sentinel_username", "sentinel_password"}

// address is a parsed node URL.
type address struct {
	topology           string
	secure             bool
	hosts              []string
	username, password string
	master             string
	db                 int
	options            url.Values
	tls                *tls.Config // set by OpenNodes, since it takes reading files
}

// parseAddress reads scheme://[user:password@]host[,host...][/master][/db][?options].
// net/url refuses several hosts. No error quotes the URL, because in a malformed one
// any part may be a piece of the password.
func parseAddress(raw string) (*address, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(raw), "://")
	protocol, topology, _ := strings.Cut(strings.ToLower(scheme), "+")
	if !slices.Contains([]string{single, sentinel, cluster}, topology) || (protocol != "redis" && protocol != "rediss") {
		return nil, errors.New("the URL must start with redis://, rediss://, redis+sentinel:// or redis+cluster://")
	}
	a := &address{topology: topology, secure: protocol == "rediss"}
	rest, query, _ := strings.Cut(rest, "?")
	authority, path, _ := strings.Cut(rest, "/")
	if strings.Contains(path, "@") || (strings.Contains(query, "@") && !strings.Contains(authority, "@")) {
		return nil, errors.New("in a password, write / as %2F, ? as %3F and @ as %40")
	}
	if at := strings.LastIndexByte(authority, '@'); at >= 0 {
		if err := a.parseUser(authority[:at]); err != nil {
			return nil, err
		}
		authority = authority[at+1:]
	}
	for _, err := range []error{a.parseHosts(authority), a.parsePath(path), a.parseOptions(query)} {
		if err != nil {
			return nil, err
		}
	}
	return a, nil
}

func (a *address) parseUser(userinfo string) error {
	user, password, hasUser := strings.Cut(userinfo, ":")
	if !hasUser { // as redis-cli reads it
		user, password = "", user
	}
	var userErr, passwordErr error
	a.username, userErr = url.PathUnescape(user)
	a.password, passwordErr = url.PathUnescape(password)
	if userErr != nil || passwordErr != nil {
		return errors.New("in a user name or password, write % as %25")
	}
	return nil
}

func (a *address) parseHosts(list string) error {
	defaultPort := "6379"
	if a.topology == sentinel {
		defaultPort = "26379"
	}
	for entry := range strings.SplitSeq(strings.ToLower(list), ",") {
		host, port, err := net.SplitHostPort(entry)
		if err != nil {
			host, port, err = net.SplitHostPort(entry + ":" + defaultPort)
		}
		if err != nil || host == "" || strings.Trim(host, "abcdefghijklmnopqrstuvwxyz0123456789.-_:") != "" {
			return errors.New("the URL needs a host or host:port, with an IPv6 address in brackets")
		}
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 {
			return errors.New("the port must be a number from 1 to 65535")
		}
		a.hosts = append(a.hosts, net.JoinHostPort(host, strconv.FormatUint(number, 10)))
	}
	if a.topology == single && len(a.hosts) > 1 {
		return errors.New("several hosts need redis+sentinel:// or redis+cluster://; list separate servers as separate nodes")
	}
	return nil
}

func (a *address) parsePath(path string) (err error) {
	path = strings.TrimSuffix(path, "/")
	if a.topology == sentinel {
		a.master, path, _ = strings.Cut(path, "/")
		if a.master, err = url.PathUnescape(a.master); err != nil || a.master == "" {
			return errors.New("a Sentinel URL needs the master's name, as in redis+sentinel://h1,h2/mymaster")
		}
	}
	if path == "" {
		return nil
	}
	if a.db, err = strconv.Atoi(path); err != nil || a.db < 0 {
		return errors.New("the URL's path must be a database number")
	}
	if a.topology == cluster && a.db != 0 {
		return errors.New("a Redis Cluster has only database 0")
	}
	return nil
}

func (a *address) parseOptions(query string) (err error) {
	unknown := func(name string) bool { return !slices.Contains(urlOptions, name) }
	a.options, err = url.ParseQuery(query)
	if err != nil || slices.ContainsFunc(slices.Collect(maps.Keys(a.options)), unknown) {
		return fmt.Errorf("the URL's options can be %s", strings.Join(urlOptions, ", "))
	}
	if a.options.Has("cert_file") != a.options.Has("key_file") {
		return errors.New("cert_file and key_file go together")
	}
	if !a.secure && (a.options.Has("ca_file") || a.options.Has("cert_file")) {
		return errors.New("ca_file and cert_file need TLS: start the URL with rediss")
	}
	return nil
}

// name identifies the node in logs and in placement, so it must stay the same from
// release to release. It leaves out credentials and the order of hosts.
func (a *address) name() string {
	if name := a.options.Get("name"); name != "" {
		return strings.ToValidUTF8(name, "?")
	}
	name := strings.Join(slices.Sorted(slices.Values(a.hosts)), ",")
	if a.master != "" {
		name += "/" + url.PathEscape(a.master)
	}
	if a.db != 0 {
		name += "/" + strconv.Itoa(a.db)
	}
	return name
}

// tlsConfig returns nil for a plain connection.
func (a *address) tlsConfig() (*tls.Config, error) {
	if !a.secure {
		return nil, nil
	}
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if file := a.options.Get("ca_file"); file != "" {
		certificates, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("ca_file: %w", err)
		}
		settings.RootCAs = x509.NewCertPool()
		if !settings.RootCAs.AppendCertsFromPEM(certificates) {
			return nil, fmt.Errorf("ca_file %s holds no PEM certificate", file)
		}
	}
	if file := a.options.Get("cert_file"); file != "" {
		pair, err := tls.LoadX509KeyPair(file, a.options.Get("key_file"))
		if err != nil {
			return nil, fmt.Errorf("cert_file and key_file: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	return settings, nil
}
