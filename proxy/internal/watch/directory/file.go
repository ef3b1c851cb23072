package directory

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/cespare/xxhash/v2"

	"foretile/internal/textfile"
)

const (
	// quietTime is how long a file must stay as it is before a last line with no line ending is taken to be whole.
	quietTime = 5 * time.Second
	// sampleBytes is how much of each end of a file shows whether it has been rewritten, or has only grown.
	sampleBytes = 64 << 10
)

// A file is an expiry list that is tracked by itself.
type file struct {
	progress
	path      string    // "" after a restart, until its folder has been listed
	changedAt time.Time // when its stamp was first seen
	// midWrite says that the file's time has changed and its size has not. It has either been rewritten, or an append
	// has just begun, so the next poll decides.
	midWrite bool
}

// progress is how far a file has been read.
type progress struct {
	stamp
	// Born is from birthTime.
	Born   int64
	Sample uint64 // see sample
	// Offset is the length of the whole lines that have been read, in the decoded text, and Lines is their number.
	Offset, Lines int64
	// Finished says that nothing is left to do until the file changes.
	Finished bool
}

func (f *file) mayHaveChanged(now time.Time) bool {
	if !f.Finished || now.Sub(f.changedAt) < settleTime {
		return true
	}
	found, _, err := statEntry(f.path)
	return err != nil || found != f.stamp
}

// readFile reads what is new in a file. With finish, it does not wait for the last line to be completed.
func (t *tree) readFile(ctx context.Context, f *file, finish bool) {
	before := f.progress
	if err := t.tryFile(ctx, f, finish); err != nil {
		f.Finished = false
		t.note(err)
	}
	t.unsaved = t.unsaved || f.progress != before
}

func (t *tree) tryFile(ctx context.Context, f *file, finish bool) error {
	found, _, err := statEntry(f.path)
	if err != nil {
		return err
	}
	opened, err := os.OpenFile(f.path, openFlags, 0)
	if err != nil {
		return err
	}
	defer opened.Close()
	info, err := opened.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() || found.Inode != f.Inode || idOf(f.path, info).inode != f.Inode {
		return os.ErrNotExist // another has taken its name, which the folder's next listing will show
	}
	if err := f.update(opened, found, t.now); err != nil || f.Finished {
		return err
	}
	if f.Offset == 0 {
		if cause := whyNotAList(io.NewSectionReader(opened, 0, f.Size)); cause != nil {
			t.target.Skip(cause, "file", f.path)
			f.Finished = true
			return nil
		}
	}
	quiet := t.now.Sub(f.changedAt) >= quietTime || t.now.Sub(time.Unix(0, f.Changed)) >= quietTime
	return t.readLines(ctx, f, opened, finish || quiet)
}

// update takes a file's present stamp, and goes back to its start unless it is as it was or has only grown.
func (f *file) update(opened *os.File, found stamp, now time.Time) error {
	before, err := sample(opened, f.Size)
	after := before
	if err == nil && found.Size != f.Size {
		after, err = sample(opened, found.Size)
	}
	if err != nil {
		return err
	}
	born := birthTime(opened)
	// The same lines, written again, stand for new edits.
	writtenAgain := found.Size == f.Size && found.Modified != f.Modified
	replaced := born != f.Born || found.Size < f.Size || before != f.Sample
	f.midWrite = writtenAgain && !replaced && !f.midWrite
	if f.midWrite {
		return nil
	}
	switch {
	case replaced || writtenAgain:
		f.progress, f.changedAt = progress{Born: born}, now
	case found.Size > f.Size:
		f.Finished, f.changedAt = false, now
	case f.changedAt.IsZero():
		f.changedAt = now
	}
	f.stamp, f.Sample = found, after
	return nil
}

// sample returns a hash of both ends of a file's first size bytes.
func sample(opened *os.File, size int64) (uint64, error) {
	buffer := make([]byte, min(size, 2*sampleBytes))
	start, end := buffer[:len(buffer)/2], buffer[len(buffer)/2:]
	_, err := opened.ReadAt(start, 0)
	if err == nil {
		_, err = opened.ReadAt(end, size-int64(len(end)))
	}
	if errors.Is(err, io.EOF) { // it has shrunk
		err = nil
	}
	return xxhash.Sum64(buffer), err
}

// readLines adds the tiles from f.Offset on. quiet says that the writer seems to have finished.
func (t *tree) readLines(ctx context.Context, f *file, opened io.ReaderAt, quiet bool) error {
	lines, err := newLineReader(io.NewSectionReader(opened, 0, f.Size), f.Offset)
	for err == nil && ctx.Err() == nil {
		var next line
		next, err = lines.next()
		if err != nil {
			break
		}
		c, listed, fault := next.parse()
		// A cut line can look whole, as 14/8800/53 does, unless one more digit would be out of range.
		cannotGrow := listed && 10*uint64(c.Y) >= 1<<c.Z
		certain := next.ended || next.length == 0 || cannotGrow
		if !certain && !quiet {
			return nil
		}
		if listed {
			t.add(ctx, c)
		} else if fault != nil {
			t.target.Skip(fault, "file", f.path, "line", f.Lines+1)
		}
		if !next.ended { // Offset stays before it, so that it is read again if there is more to it after all
			f.Finished = true
			return nil
		}
		f.Offset, f.Lines = f.Offset+next.length, f.Lines+1
	}
	return err
}

// whyNotAList says why a file is not to be read at all: it starts with something other than text, and with no tile.
// A list with one damaged line is still a list.
func whyNotAList(whole *io.SectionReader) error {
	start := make([]byte, min(whole.Size(), sampleBytes))
	n, _ := whole.ReadAt(start, 0) // reading the lines will meet any error again
	_, cause := textfile.Decode(start[:n])
	if cause == nil {
		return nil
	}
	lines, err := newLineReader(io.NewSectionReader(whole, 0, int64(n)), 0)
	if err != nil {
		return cause
	}
	for {
		next, _ := lines.next() // after an error, it is empty and not ended
		if _, listed, _ := next.parse(); listed {
			return nil
		}
		if !next.ended {
			return cause
		}
	}
}
