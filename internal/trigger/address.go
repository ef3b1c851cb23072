package trigger

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// A Database is where to connect, and as whom.
type Database struct{ config *pgconn.Config }

// No part of a malformed address is repeated, since any part may be a piece of the password.
var (
	errMalformed = errors.New("the database's address is malformed: write postgres://user:password@host:5432/database, " +
		"with any @ / ? # % or space in a name or password percent-encoded, or host=HOST dbname=DATABASE password='PASSWORD'")
	errParameter = errors.New("the database's address has an unknown parameter: check the spelling of each, " +
		"and put quotes round a password that has spaces")
)

// Parse reads a URL, or libpq's keyword=value pairs, with the PG* variables and the files that libpq would use.
func Parse(address string) (*Database, error) {
	config, err := pgconn.ParseConfig(address)
	if unreadable, isFile := errors.AsType[*fs.PathError](err); isFile {
		return nil, fmt.Errorf("a certificate, key or service file for the database cannot be read: %w", unreadable.Err)
	}
	if err != nil || mayHaveSplitPassword(address, config) {
		return nil, errMalformed
	}
	// pgconn sends the server what it does not know, and the server's error would repeat it.
	for name := range config.RuntimeParams {
		switch name {
		case "application_name", "options":
		case "keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout",
			"client_encoding", "fallback_application_name", "gssencmode", "search_path", "timezone":
			delete(config.RuntimeParams, name)
		default:
			return nil, errParameter
		}
	}
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "foretile")
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, longestSilence)
	return &Database{config}, nil
}

// mayHaveSplitPassword reports an address that parses, but whose password may have run into the parts that are shown.
func mayHaveSplitPassword(address string, config *pgconn.Config) bool {
	if strings.HasPrefix(address, "postgres://") || strings.HasPrefix(address, "postgresql://") {
		_, rest, _ := strings.Cut(address, "://")
		if at := strings.LastIndex(rest, "@"); at >= 0 && strings.ContainsAny(rest[:at], "@/?#") {
			return true
		}
	}
	shown := config.Host + config.Database + config.User
	for _, other := range config.Fallbacks {
		shown += other.Host
	}
	// A keyword with no value takes the next pair for its value.
	return strings.Contains(shown, "=") || strings.Contains(config.User, ":") || strings.Contains(config.RuntimeParams["options"], "password=")
}

// String returns host:port/database.
func (d *Database) String() string {
	return net.JoinHostPort(d.config.Host, strconv.Itoa(int(d.config.Port))) + "/" + cmp.Or(d.config.Database, d.config.User)
}
