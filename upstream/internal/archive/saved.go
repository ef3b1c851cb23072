package archive

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"foretile/tile"
)

const savedVersion = 1

// saved lets a proxy that starts while an archive's server is down serve the tiles that it has cached.
type saved struct {
	Source      string       `json:"source"`
	Description *Description `json:"description"`
}

// digest stands for text that may be secret, or be unfit for a file's name.
func digest(parts ...any) string {
	return fmt.Sprintf("%.16x", sha256.Sum256(fmt.Appendln(nil, parts...)))
}

func (a *Archive) savedName() string { return "archive." + digest(a.options.Layer) }

func (a *Archive) save(d *Description) {
	if a.source != "" {
		data, _ := json.Marshal(saved{a.source, d})                 // all of it has come from JSON, or is a finite number
		_ = a.options.State.Save(a.savedName(), savedVersion, data) // the store logs a failure
	}
}

// restore returns nil unless an earlier run saved a description for this layer and URL.
func (a *Archive) restore() *Description {
	data, version := a.options.State.Load(a.savedName())
	var record saved
	if version != savedVersion || json.Unmarshal(data, &record) != nil || record.Source != a.source {
		return nil
	}
	if d := record.Description; d != nil && d.MaxZoom <= tile.MaxZoom && d.TileSize >= 0 {
		return d
	}
	return nil
}
