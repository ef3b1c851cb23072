package discover

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"hash/maphash"
	"io"
	"strings"

	"github.com/klauspost/compress/gzip"

	"foretile/internal/state"
	"foretile/upstream/internal/ogc"
)

const (
	savedName    = "documents"
	savedVersion = 1
)

// saved is the stored form of findings, as gzipped JSON. docs/formats/state.md describes it.
type saved struct {
	Origin    string          `json:"origin"`
	IsGiven   bool            `json:"is_given"`
	TileRoot  string          `json:"tile_root"`
	Documents []savedDocument `json:"documents"`
}

type savedDocument struct {
	Path        string `json:"path"`
	Query       string `json:"query"`
	ContentType string `json:"content_type"`
	Private     bool   `json:"private"`
	Body        []byte `json:"body"`
}

// stateName returns this server's name for a kind of state file.
func (s *Server) stateName(kind string) string {
	if s.name == "" {
		return kind
	}
	return kind + "." + strings.ToLower(s.name)
}

// identity is hashed, since a URL's path or parameters may hold a secret that we cannot recognise.
func (s *Server) identity() string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(s.origin.Fingerprint()+"\n"+s.origin.Operation)))
}

// encode takes the findings of a complete discovery. It returns nil if there is nowhere to keep them.
func (s *Server) encode(found findings) []byte {
	if s.state == nil && s.shared == nil {
		return nil
	}
	record := saved{Origin: s.identity(), IsGiven: found.urlIsDocument, TileRoot: found.tileRoot}
	for _, d := range found.documents {
		private := !d.isShareable(documentKindOf(d.body) == capabilitiesKind)
		record.Documents = append(record.Documents, savedDocument{d.path, d.query, d.contentType, private, d.body})
	}
	var data bytes.Buffer
	w := gzip.NewWriter(&data)
	_ = json.NewEncoder(w).Encode(record) // strings and bytes, into memory
	_ = w.Close()
	return data.Bytes()
}

// save lets a restart serve from disk while the origin is down.
func (s *Server) save(encoded []byte) {
	if encoded != nil {
		_ = s.state.Save(s.stateName(savedName), savedVersion, encoded) // the store logs a failure
	}
}

// decode returns nothing for another origin's documents, or if any is unreadable.
func (s *Server) decode(data []byte, version uint16) findings {
	reader, err := gzip.NewReader(bytes.NewReader(data))
	if version != savedVersion || err != nil {
		return findings{}
	}
	var record saved
	err = json.NewDecoder(io.LimitReader(reader, 2*state.MaxBlob)).Decode(&record)
	if err != nil || record.Origin != s.identity() {
		return findings{}
	}
	found := findings{urlIsDocument: record.IsGiven, tileRoot: record.TileRoot}
	for _, d := range record.Documents {
		parsed, err := ogc.Parse(s.origin, d.Path, d.Body)
		if err != nil {
			return findings{}
		}
		got := &answer{body: d.Body, digest: maphash.Bytes(digestSeed, d.Body), contentType: d.ContentType, private: d.Private}
		found.documents = append(found.documents, &document{probe{d.Path, d.Query}, got, parsed})
	}
	return found
}
