package trace

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"

	"github.com/dustin/go-humanize/english"
)

// maxFiles bounds the files that are read at once. Each takes up to 12 MB of memory.
const maxFiles = 100

// Files is a trace in one or more files, which can be read any number of times.
type Files []*file

type file struct {
	name string
	*os.File
	// size is fixed at opening, so that every pass over a live log sees the same lines.
	size      int64
	temporary bool
	reader    *Reader // of the latest pass
}

// OpenFiles opens traces or logs. "-" is standard input, which, like any pipe, is copied
// to a temporary file. Close the result when done.
func OpenFiles(paths []string) (Files, error) {
	if len(paths) > maxFiles {
		return nil, fmt.Errorf("%d files are too many: the most is %d, so join some with cat", len(paths), maxFiles)
	}
	var fs Files
	for _, path := range paths {
		f, err := openFile(path)
		if err != nil {
			fs.Close()
			return nil, err
		}
		fs = append(fs, f)
	}
	return fs, nil
}

func openFile(path string) (*file, error) {
	if path == "-" {
		return spool("standard input", os.Stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil && info.Mode().IsRegular() {
		return &file{name: path, File: f, size: info.Size()}, nil
	}
	defer f.Close()
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory: name the files in it", path)
	}
	return spool(path, f)
}

func createTemporary(name string) (*file, error) {
	f, err := os.CreateTemp("", "foretile-replay-")
	if err != nil {
		return nil, err
	}
	// Where an open file can be removed, not even a kill leaves it behind.
	return &file{name: name, File: f, temporary: os.Remove(f.Name()) != nil}, nil
}

func spool(name string, pipe io.Reader) (*file, error) {
	f, err := createTemporary(name)
	if err != nil {
		return nil, fmt.Errorf("copying %s: %w", name, err)
	}
	if f.size, err = io.Copy(f.File, pipe); err != nil {
		f.close()
		return nil, fmt.Errorf("copying %s: %w", name, err)
	}
	return f, nil
}

func (f *file) close() {
	f.Close()
	if f.temporary {
		_ = os.Remove(f.Name())
	}
}

// Close closes the files.
func (fs Files) Close() {
	for _, f := range fs {
		f.close()
	}
}

// All yields the requests of all the files, merged by time, so rotated logs and those of
// several servers can be named in any order. Check Err afterwards.
func (fs Files) All() iter.Seq[Request] {
	return func(yield func(Request) bool) {
		var each []iter.Seq[Request]
		for _, f := range fs {
			f.reader = NewReader(io.NewSectionReader(f, 0, f.size))
			each = append(each, f.reader.All())
		}
		if len(each) == 1 {
			each[0](yield)
		} else {
			merge(each, yield)
		}
	}
}

// Err returns what cut the latest pass short.
func (fs Files) Err() (err error) {
	for _, f := range fs {
		if cause := f.reader.Err(); cause != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", f.name, cause))
		}
	}
	return err
}

// Describe writes what the latest pass skipped or reordered in each file.
func (fs Files) Describe(w io.Writer) {
	for _, f := range fs {
		summary := f.reader.Summary()
		unit := "line"
		if summary.HAR {
			unit = "entry"
		}
		for _, skip := range summary.Skipped {
			fmt.Fprintf(w, "%s: skipped %s, first at %s %d: %s\n", f.name, english.Plural(skip.Lines, unit, ""), unit, skip.FirstLine, skip.Reason)
		}
		if summary.Rewinds > 0 {
			fmt.Fprintf(w, "%s: time goes back by over ten minutes in %s; requests keep the order of their lines\n", f.name, english.Plural(summary.Rewinds, "place", ""))
		}
	}
}

// WholeSeconds reports whether the latest pass found a file whose times are all in whole seconds.
func (fs Files) WholeSeconds() bool {
	return slices.ContainsFunc(fs, func(f *file) bool { return f.reader.summary.WholeSeconds && f.reader.summary.Requests > 1 })
}
