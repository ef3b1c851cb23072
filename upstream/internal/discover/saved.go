package discover

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"

	"foretile/internal/state"
	"foretile/upstream/internal/ogc"
)

const (
	savedName    = "documents"
	savedVersion = 1
)

// saved is the stored form of findings, as gzipped JSON. docs/drop-in.md describes it.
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

// identity is hashed, since a URL's path or parameters may hold a secret that we cannot recognise.
func (s *Server) identity() string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(s.origin.Fingerprint()+"\n"+s.origin.Operation)))
}

// save lets a restart serve from disk while the origin is down.
func (s *Server) save(found findings) {
	if s.state == nil || found.partial {
		return
	}
	record := saved{Origin: s.identity(), IsGiven: found.isGiven, TileRoot: found.tileRoot}
	for _, d := range found.documents {
		record.Documents = append(record.Documents, savedDocument{d.path, d.query, d.contentType, d.private, d.body})
	}
	var data bytes.Buffer
	w := gzip.NewWriter(&data)
	_ = json.NewEncoder(w).Encode(record) // strings and bytes, into memory
	_ = w.Close()
	_ = s.state.Save(savedName, savedVersion, data.Bytes()) // the store logs a failure
}

// loadSaved returns nothing for another origin's documents, or if any is unreadable.
func (s *Server) loadSaved() findings {
	data, version := s.state.Load(savedName)
	reader, err := gzip.NewReader(bytes.NewReader(data))
	var record saved
	if version != savedVersion || err != nil || json.NewDecoder(io.LimitReader(reader, 2*state.MaxBlob)).Decode(&record) != nil || record.Origin != s.identity() {
		return findings{}
	}
	found := findings{isGiven: record.IsGiven, tileRoot: record.TileRoot}
	for _, d := range record.Documents {
		parsed, err := ogc.Parse(s.origin, d.Path, d.Body)
		if err != nil {
			return findings{}
		}
		found.documents = append(found.documents, &document{probe{d.Path, d.Query}, &answer{body: d.Body, contentType: d.ContentType, private: d.Private}, parsed})
	}
	return found
}
