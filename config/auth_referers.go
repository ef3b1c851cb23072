package config

import (
	"errors"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/idna"
)

var refererHost = regexp.MustCompile(`^(\*\.)?[\w-]+(\.[\w-]+)*(:\d{1,5})?$|^\[[0-9a-f:.]+\](:\d{1,5})?$`)

// referer also takes a site's address as it is copied from a browser.
var referer = kind[string]{parse: func(text string) (string, error) {
	text = strings.TrimSuffix(strings.ToLower(text), "/*")
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	site, err := url.Parse(text)
	if err == nil && (site.User != nil || strings.Trim(site.Path, "/") != "" || site.RawQuery != "") {
		return "", errors.New("write the host alone, as in maps.example.org: browsers tell other sites no more than that")
	}
	var host string
	if err == nil {
		host, err = idna.Punycode.ToASCII(site.Host)
	}
	if err != nil || !refererHost.MatchString(host) {
		return "", errors.New(`write each host as its own item, as in [maps.example.org, "*.example.org", "localhost:3000"]`)
	}
	return host, nil
}}
