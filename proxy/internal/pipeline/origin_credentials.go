package pipeline

import (
	"slices"
	"strings"

	"foretile/config"
	"foretile/proxy/internal/auth"
	"foretile/proxy/internal/fastpath"
	"foretile/upstream"
)

// credentialHeaders returns the headers that make a request private at any of a config's origins.
// A request's headers are read before it is known which origin it is for.
func credentialHeaders(cfg *config.Config) (names []string) {
	if cfg.Origin != "" {
		names = slices.Clone(cfg.Credentials.Headers)
	}
	for _, origin := range cfg.Origins {
		names = append(names, origin.Credentials.Headers...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (from *sender) noteCredential(header string) {
	for _, listed := range from.settings.credentialHeaders {
		if fastpath.Is(header, listed) && !slices.Contains(from.credentialHeaders, listed) {
			from.credentialHeaders = append(from.credentialHeaders, listed)
		}
	}
}

// hasOriginCredentials reports whether a header or cookie is one of the credentials for a scope's site.
func (from *sender) hasOriginCredentials(scope *upstream.Scope) bool {
	if from.cookie == "" && from.authorization == "" && len(from.credentialHeaders) == 0 {
		return false
	}
	if cfg := scope.Config(); from.checkedFor != cfg {
		from.checkedFor, from.isPrivate = cfg, from.credentialFor(cfg) != ""
	}
	return from.isPrivate
}

// credentialFor returns the name of a header or cookie that is a credential for the origin, or "".
func (from *sender) credentialFor(cfg *config.Config) string {
	for cookie := range strings.SplitSeq(from.cookie, ";") {
		if name, _, _ := strings.Cut(cookie, "="); containsFold(cfg.Credentials.Cookies, strings.TrimSpace(name)) {
			return strings.TrimSpace(name)
		}
	}
	if from.authorization != "" && containsFold(cfg.Credentials.Headers, "Authorization") {
		if _, isLayerKey := auth.Bearer(from.authorization); !isLayerKey || !cfg.GuardsOrigin() {
			return "Authorization"
		}
	}
	for _, name := range from.credentialHeaders {
		if containsFold(cfg.Credentials.Headers, name) {
			return name
		}
	}
	return ""
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(listed string) bool { return fastpath.Is(name, listed) })
}
