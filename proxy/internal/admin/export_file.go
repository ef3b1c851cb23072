package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"foretile/cache"
	"foretile/internal/exportfile"
	"foretile/internal/tilestream"
)

const (
	// The limits keep a file small enough for a temporary directory, and for a browser to hold until it is saved.
	maxFileTiles = 100_000
	maxFileBytes = 256 << 20
	// maxFiles bounds those that are being written or sent.
	maxFiles = 2

	fileMediaType    = "application/vnd.foretile.export"
	progressInterval = 250 * time.Millisecond
	useTheCommand    = "choose a smaller area or fewer levels, or use foretile export, which has no such limit"
)

var errFileTooLarge = fmt.Errorf("the file would be over %d MiB; %s", maxFileBytes>>20, useTheCommand)

// fileRequest is the body of POST /api/export/file.
type fileRequest struct {
	cache.ExportRequest
	Archive string `json:"archive"`
}

// filePlan is the answer to a dry run.
type filePlan struct {
	cache.SeedJob
	MaxTiles uint64 `json:"max_tiles"`
	MaxBytes int64  `json:"max_bytes"`
}

// fileReport is one line of the answer. The last one has an Error, or else FileBytes, and then the file follows.
type fileReport struct {
	Total     uint64   `json:"total"`
	Done      uint64   `json:"done"`
	Counts    any      `json:"counts"`
	Warnings  []string `json:"warnings,omitempty"`
	Error     string   `json:"error,omitempty"`
	FileBytes int64    `json:"file_bytes,omitempty"`
}

// serveExportFile writes an archive as foretile export does, and sends it once it is whole. All that it uses
// belongs to the request, so a client cancels by hanging up, and no file waits to be collected.
func (s *server) serveExportFile(w http.ResponseWriter, r *http.Request) {
	var request fileRequest
	if !s.readExport(w, r, &request, &request.ExportRequest) {
		return
	}
	if request.DryRun {
		plan, err := s.Exporter.DryRun(r.Context(), &request.ExportRequest)
		writePlan(w, filePlan{plan, maxFileTiles, maxFileBytes}, err)
		return
	}
	if !s.checkFileRequest(w, r, &request) {
		return
	}
	if !s.files.TryAcquire(1) {
		writeError(w, http.StatusTooManyRequests, fmt.Sprintf("%d files are being exported, which is the limit; try again when one has ended", maxFiles))
		return
	}
	defer s.files.Release(1)
	dir, err := os.MkdirTemp("", "foretile-export-")
	if err != nil {
		writeError(w, http.StatusInternalServerError, err.Error()+"; set TMPDIR to a directory that the proxy may write, or use foretile export")
		return
	}
	defer os.RemoveAll(dir)
	if file := s.writeFile(w, r, &request.ExportRequest, filepath.Join(dir, "tiles."+request.Archive)); file != nil {
		defer file.Close()
		_ = os.RemoveAll(dir) // where an open file can be removed, not even kill -9 leaves it behind from here on
		_, _ = io.Copy(newStreamWriter(w), file)
	}
}

// checkFileRequest reports false once it has answered with the reason why not.
func (s *server) checkFileRequest(w http.ResponseWriter, r *http.Request, request *fileRequest) bool {
	if kind, err := tilestream.ArchiveKind("." + request.Archive); err != nil || kind != request.Archive {
		writeError(w, http.StatusBadRequest, `archive must be "pmtiles" or "mbtiles"`)
		return false
	}
	chosen, err := s.Seeder.Select(r.Context(), request.Selection(), false)
	if err != nil {
		writeSelectionError(w, err)
		return false
	}
	if total := s.Seeder.Estimate(chosen).Total; total > maxFileTiles {
		writeError(w, http.StatusBadRequest, fmt.Sprintf("that is %d tiles, and the limit is %d; %s", total, maxFileTiles, useTheCommand))
		return false
	}
	return true
}

// writeFile runs an export into an archive, and reports to the client as it goes. It returns the open file, or nil if it has reported a failure.
func (s *server) writeFile(w http.ResponseWriter, r *http.Request, request *cache.ExportRequest, path string) *os.File {
	archive, err := exportfile.Create(path)
	if err != nil {
		writeError(w, http.StatusInternalServerError, err.Error())
		return nil
	}
	defer archive.Close()
	export, err := s.Exporter.Start(r.Context(), request)
	if err != nil {
		writeSelectionError(w, err)
		return nil
	}
	client := json.NewEncoder(beginStream(w, fileMediaType))
	var reported time.Time
	report, err := fillArchive(r.Context(), archive, export, func(progress fileReport) error {
		if time.Since(reported) < progressInterval {
			return nil
		}
		reported = time.Now()
		return client.Encode(progress)
	})
	var file *os.File
	if err == nil {
		file, err = os.Open(path)
	}
	if err != nil {
		report = fileReport{Error: err.Error()}
	}
	_ = client.Encode(report) // a broken connection fails the next write too
	return file
}

// fillArchive returns the last report once the archive is finished.
func fillArchive(ctx context.Context, archive *exportfile.Archive, export *cache.Export, progress func(fileReport) error) (_ fileReport, err error) {
	in, out := io.Pipe()
	var sender sync.WaitGroup
	sender.Go(func() {
		export.Send(tilestream.NewWriter(out))
		out.Close()
	})
	defer func() {
		in.CloseWithError(err) // which ends the export, if it has not ended
		sender.Wait()
	}()
	stream, err := tilestream.NewReader(in)
	if err != nil {
		return fileReport{}, err
	}
	soFar := func() fileReport {
		return fileReport{Total: stream.Plan.Total, Done: archive.Done(), Counts: archive.Counts}
	}
	err = archive.Receive(stream, func() error {
		if archive.TileBytes() > maxFileBytes {
			return errFileTooLarge
		}
		return progress(soFar())
	})
	if err == nil {
		err = archive.Finish(&stream.Plan, ctx.Err)
	}
	last := soFar()
	last.FileBytes, last.Warnings = archive.FileBytes, append(stream.End.Warnings, archive.Warnings()...)
	return last, err
}
