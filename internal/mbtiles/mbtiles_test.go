package mbtiles

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/ncruces/go-sqlite3"
)

func TestAPathMayHoldAnyCharacter(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a b?mode=memory&x#é%41+;.mbtiles")
	db, err := connect(path, "", sqlite3.OPEN_READWRITE|sqlite3.OPEN_CREATE)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if err := db.Exec("CREATE TABLE tiles (a)"); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(path); err != nil {
		t.Error(err)
	}
}

func TestRowsCountFromTheBottom(t *testing.T) {
	if top, only := flipRow(3, 0), flipRow(0, 0); top != 7 || only != 0 {
		t.Errorf("the top rows of levels 3 and 0 are stored as %d and %d", top, only)
	}
}
