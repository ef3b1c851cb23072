package config

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"foretile/internal/urltemplate"
)

var (
	hostName    = regexp.MustCompile(`^[\w.-]*$`)
	configFile  = regexp.MustCompile(`(?i)^([a-z]:)?[^:]*\.ya?ml$`)
	redisScheme = regexp.MustCompile(`(?i)^rediss?(\+(sentinel|cluster))?$`)

	webURL = kind[string]{hide: hideURL, parse: func(text string) (string, error) {
		_, err := parseWebURL(text)
		return text, err
	}}

	// layerURL is a template, or an archive's path or URL.
	layerURL = kind[string]{hide: hideURL, required: true, parse: func(text string) (string, error) {
		if archiveSuffix(text) != "" {
			return parseArchive(text)
		}
		return parseTemplate(text)
	}}

	originURL = kind[string]{hide: hideURL, parse: func(text string) (string, error) {
		if isLayerURL(text) {
			return layerURL.parse(text)
		}
		if configFile.MatchString(text) {
			return "", errors.New("this looks like a config file and not a URL: pass it with --config")
		}
		return webURL.parse(urltemplate.EscapeJSON(text))
	}}

	publicURL = kind[string]{parse: func(text string) (string, error) {
		u, err := parseWebURL(text)
		if err == nil && (u.User != nil || strings.ContainsAny(text, "?#{}")) {
			err = errors.New("give only the scheme, host and path, as in https://example.org/maps")
		}
		return strings.TrimRight(text, "/"), err
	}}

	// webOrigin is written as browsers send it in the Origin header.
	webOrigin = kind[string]{parse: func(text string) (string, error) {
		if text == "*" {
			return text, nil
		}
		u, err := url.Parse(strings.ToLower(text))
		if err != nil || u.Host == "" || u.Scheme == "" || strings.Trim(u.Path, "/") != "" || u.User != nil || strings.ContainsAny(text, "*?#,") {
			return "", errors.New(`write "*", or a scheme and whole host with no path, as in https://maps.example.org`)
		}
		usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
		return u.Scheme + "://" + strings.TrimSuffix(u.Host, usualPort), nil
	}}

	network = kind[netip.Prefix]{parse: func(text string) (netip.Prefix, error) {
		if address, err := netip.ParseAddr(text); err == nil {
			return address.Unmap().Prefix(address.Unmap().BitLen())
		}
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return prefix, errors.New("write an IP address or a network, as in [127.0.0.1, 10.0.0.0/8]")
		}
		// Clients' IPv4 addresses are compared in their plain form, which ::ffff:10.0.0.0/104 would never contain.
		if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
			prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
		}
		return prefix, nil
	}}

	// The Redis tier reads the rest of the URL: with several hosts it is not one that net/url takes.
	redisURL = kind[string]{hide: hideURL, required: true, parse: func(text string) (string, error) {
		scheme, rest, found := strings.Cut(text, "://")
		if !found {
			scheme, rest = "redis", text
		}
		if !redisScheme.MatchString(scheme) || rest == "" || strings.ContainsAny(rest, " \t\n") {
			return "", errors.New("write redis://host:6379, rediss://host:6379, redis+sentinel://host1,host2/master or redis+cluster://host1,host2")
		}
		return strings.ToLower(scheme) + "://" + rest, nil
	}}
)

var errFragment = errors.New("what follows # in a URL is never sent: remove it, or write %23")

func parseWebURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	lower := strings.ToLower(text)
	switch {
	case !strings.HasPrefix(lower, "http://") && !strings.HasPrefix(lower, "https://"):
		return nil, errors.New("the URL must start with http:// or https://")
	case err != nil || u.Hostname() == "" || u.Port() != "" && !isPort(u.Port()):
		return nil, errors.New("the URL is malformed: check its host, port, spaces and % signs")
	}
	return u, nil
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}

// listenAddress reads host:port, or a port alone, which is on usualHost.
func listenAddress(usualHost string) kind[string] {
	return kind[string]{parse: func(text string) (string, error) {
		if isPort(text) {
			return net.JoinHostPort(usualHost, text), nil
		}
		host, port, err := net.SplitHostPort(text)
		_, notIP := netip.ParseAddr(host)
		if err != nil || !isPort(port) || notIP != nil && !hostName.MatchString(host) {
			return "", errors.New(`write host:port with a port up to 65535, as in "127.0.0.1:8090", or ":8090" for every interface`)
		}
		return text, nil
	}}
}

func isLoopback(listen string) bool {
	host, _, _ := net.SplitHostPort(listen)
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

// sameSocket reports whether two listeners would ask for the same socket.
func sameSocket(a, b string) bool {
	hostA, portA, _ := net.SplitHostPort(a)
	hostB, portB, _ := net.SplitHostPort(b)
	everywhere := func(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }
	return portA == portB && portA != "0" && (hostA == hostB || everywhere(hostA) || everywhere(hostB))
}
