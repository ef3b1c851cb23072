package seed

import (
	"encoding/json"
	"slices"
	"time"

	"foretile/internal/wait"
	"foretile/tile/area"
)

// Jobs are saved whenever one changes its state. Selectors can be large, so in
// between only the running jobs' progress is. docs/formats/state.md describes both.
const (
	jobsBlob     = "seed-jobs"
	progressBlob = "seed-progress"
	savedVersion = 2 // version 1 lacks some members
	saveInterval = time.Second
)

type savedJob struct {
	progress
	Selector json.RawMessage `json:"selector,omitempty"`
}

// savedSelection has no Variant if that has the parameters Withheld, whose values may be secrets.
type savedSelection struct {
	area.Selection
	Withheld []string `json:"withheld,omitempty"`
}

// setSelection records what chooses a new job's tiles.
func (j *job) setSelection(selection area.Selection, chosen *Selected) (err error) {
	saved := savedSelection{selection, chosen.secrets}
	saved.Layer, saved.Variant = chosen.Source.Layer, chosen.repeatable
	if saved.Withheld != nil {
		j.secretVariant, saved.Variant = &chosen.repeatable, area.Variant{}
	}
	j.selector, err = json.Marshal(saved)
	return err
}

func (m *Manager) saveJobs() error {
	if m.State == nil {
		return nil
	}
	m.saving.Lock()
	defer m.saving.Unlock()
	m.mu.Lock()
	saved := make([]savedJob, len(m.jobs))
	for i, j := range m.jobs {
		saved[i] = savedJob{j.clone(), j.selector}
	}
	m.mu.Unlock()
	return m.save(jobsBlob, saved)
}

func (m *Manager) keepSaving() {
	for wait.For(m.lifetime, saveInterval) {
		var saved []progress
		m.mu.Lock()
		for _, j := range m.jobs {
			if j.Status.State == Running {
				saved = append(saved, j.clone())
				j.noteSpeed()
			}
		}
		m.mu.Unlock()
		if len(saved) > 0 {
			_ = m.save(progressBlob, saved)
		}
	}
}

func (m *Manager) save(name string, value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return m.State.Save(name, savedVersion, data)
}

func (m *Manager) load() (jobs []*job) {
	newer := loadBlob[progress](m, progressBlob)
	for _, saved := range loadBlob[savedJob](m, jobsBlob) {
		j := &job{progress: saved.progress, selector: saved.Selector}
		if j.Status.State.Active() {
			i := slices.IndexFunc(newer, func(p progress) bool { return p.Status.ID == j.Status.ID && p.Status.Done > j.Status.Done })
			if i >= 0 {
				j.progress = newer[i]
			}
			j.Status.State = Queued
			m.Log.Info("resuming a seed job", "id", j.Status.ID, "layer", j.Status.Layer, "done", j.Status.Done, "total", j.Status.Total)
		}
		jobs = append(jobs, j)
	}
	return jobs
}

func loadBlob[T any](m *Manager, name string) (list []T) {
	data, version := m.State.Load(name)
	if data != nil && (version < 1 || version > savedVersion || json.Unmarshal(data, &list) != nil) {
		m.Log.Warn("saved seed jobs are of an unknown format; starting without them", "name", name, "version", version)
		return nil
	}
	return list
}
