package config

// finish checks the rules that span several keys, once each key is right by itself.
func (r *reader) finish(supplied []string) (*Config, error) {
	if len(r.problems) == 0 {
		r.checkListeners()
		r.groupLayers(supplied)
		r.checkOriginPaths()
		r.checkCDN()
	}
	if err := r.err(); err != nil {
		return nil, err
	}
	return r.config, nil
}

func (r *reader) checkListeners() {
	c := r.config
	if (c.TLS.Cert == "") != (c.TLS.Key == "") {
		r.failKey("tls", "needs both cert and key; they may name the same file")
	}
	if !isLoopback(c.Admin.Listen) && c.Admin.Token == "" {
		r.failKey("admin.listen", "other machines could purge and seed through this address: set admin.token or FORETILE_ADMIN_TOKEN, or listen on 127.0.0.1")
	}
	if sameSocket(c.Listen, c.Admin.Listen) {
		path := "admin.listen"
		if r.places[path] == "" {
			path = "listen"
		}
		r.failKey(path, "listen and admin.listen have the same port: change one of them")
	}
}
