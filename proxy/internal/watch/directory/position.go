package directory

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
)

// docs/formats/edits.md describes the format.
const positionVersion = 1

var errBadPosition = errors.New("the saved position is damaged, or is from a later release")

// A folderRecord is followed by the progress of each of its tracked files.
type folderRecord struct {
	Key, Inode uint64
	Summary    summary
	Files      uint32
}

// position returns how much of the tree has been read.
func (t *tree) position() []byte {
	position := []byte{positionVersion}
	for _, key := range slices.Sorted(maps.Keys(t.folders)) {
		f := t.folders[key]
		// Append fails only for a type of no fixed size.
		position, _ = binary.Append(position, binary.BigEndian, folderRecord{key, f.stamp.Inode, f.summary, uint32(len(f.files))})
		for _, tracked := range f.files {
			position, _ = binary.Append(position, binary.BigEndian, tracked.progress)
		}
	}
	return position
}

// restore makes a new tree go on from a position, if there is one. After an error, the tree is still new.
func (t *tree) restore(position []byte) error {
	if len(position) == 0 {
		return nil
	}
	if position[0] != positionVersion {
		return errBadPosition
	}
	folders, tracked := map[uint64]*folder{}, 0
	for rest := bytes.NewReader(position[1:]); rest.Len() > 0; {
		var record folderRecord
		if binary.Read(rest, binary.BigEndian, &record) != nil || folders[record.Key] != nil {
			return errBadPosition
		}
		f := &folder{stamp: stamp{Inode: record.Inode}, summary: record.Summary}
		for range record.Files {
			var read progress
			if binary.Read(rest, binary.BigEndian, &read) != nil || read.Size < 0 || read.Offset < 0 {
				return errBadPosition
			}
			f.files = append(f.files, &file{progress: read})
			tracked++
		}
		folders[record.Key] = f
	}
	t.folders, t.tracked = folders, tracked
	return nil
}
