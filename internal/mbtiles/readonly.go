package mbtiles

import (
	"io"
	"strings"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/vfs"
)

// Files are the parts of one database. WAL is nil unless it has a write-ahead log.
//
// A Reader sees only these. It takes no lock and makes no file, so it works in a read-only directory and
// never holds up a writer. In return, its caller has to check after each read that the files are unchanged.
type Files struct{ Database, WAL *io.SectionReader }

// fileSystem shows Files to SQLite.
type fileSystem Files

func (f fileSystem) Open(_ string, flags vfs.OpenFlag) (vfs.File, vfs.OpenFlag, error) {
	switch {
	case flags&vfs.OPEN_MAIN_DB != 0:
		return readOnlyFile{f.Database}, flags | vfs.OPEN_READONLY, nil
	case flags&vfs.OPEN_WAL != 0 && f.WAL != nil:
		return readOnlyFile{f.WAL}, flags | vfs.OPEN_READONLY, nil
	}
	return nil, flags, sqlite3.CANTOPEN
}

func (f fileSystem) Access(name string, _ vfs.AccessFlag) (bool, error) {
	return f.WAL != nil && strings.HasSuffix(name, WALSuffix), nil
}

func (fileSystem) Delete(string, bool) error                { return sqlite3.IOERR_DELETE }
func (fileSystem) FullPathname(name string) (string, error) { return name, nil }

type readOnlyFile struct{ *io.SectionReader }

func (f readOnlyFile) Size() (int64, error)                          { return f.SectionReader.Size(), nil }
func (readOnlyFile) WriteAt([]byte, int64) (int, error)              { return 0, sqlite3.READONLY }
func (readOnlyFile) Truncate(int64) error                            { return sqlite3.READONLY }
func (readOnlyFile) Sync(vfs.SyncFlag) error                         { return sqlite3.READONLY }
func (readOnlyFile) Close() error                                    { return nil }
func (readOnlyFile) Lock(vfs.LockLevel) error                        { return nil }
func (readOnlyFile) Unlock(vfs.LockLevel) error                      { return nil }
func (readOnlyFile) CheckReservedLock() (bool, error)                { return false, nil }
func (readOnlyFile) SectorSize() int                                 { return 0 }
func (readOnlyFile) DeviceCharacteristics() vfs.DeviceCharacteristic { return vfs.IOCAP_SUBPAGE_READ }
