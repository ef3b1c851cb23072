package originwrites

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"foretile/internal/wait"
)

const (
	// maxFollowers bounds the layers whose tasks are followed at once.
	maxFollowers = 256
	// maxFollowing bounds how long a client's credentials are kept for that.
	maxFollowing = 24 * time.Hour
	// The pause between polls is a tenth of the time since the last request, within these limits.
	minPause, maxPause = 250 * time.Millisecond, 15 * time.Second
	// The client's answer waits for the first poll.
	firstPollTimeout, pollTimeout = 5 * time.Second, 30 * time.Second
	maxPollFailures               = 8
)

// A job is what is to be purged again whenever one of some tasks ends.
type job struct {
	purges batch
	list   *taskList
	// tasks are all that the layer had just after the request, since its answer does not name its own. They are nil until known.
	tasks map[int64]bool
	began time.Time
}

// join returns a job that stands for an earlier one too. The later one's tasks include all of the other's that are unfinished.
func (j *job) join(earlier *job) *job {
	if earlier != nil {
		j.purges.addAll(earlier.purges)
	}
	return j
}

// A follower is the goroutine that polls for one layer.
type follower struct {
	wake  chan struct{}
	added *job // guarded by Purger.mu
}

// purgeAndFollow purges now, and again as each of GeoWebCache's tasks ends, since until then it may give us old tiles.
// It asks for the tasks first, so that one purge is enough if they have ended already.
func (p *Purger) purgeAndFollow(purges batch, list *taskList) {
	tasks, err := list.unfinished(p.running, firstPollTimeout)
	p.purge(purges)
	j := &job{purges: purges, list: list, tasks: tasks, began: time.Now()}
	switch {
	case errors.Is(err, errListRefused):
		p.giveUp(j, err)
	case err == nil && len(tasks) == 0: // they have ended already
	default:
		if !p.handOver(list.url.Host+list.url.Path, j) {
			p.giveUp(j, fmt.Errorf("those of %d layers are being followed already", maxFollowers))
		}
	}
}

func (p *Purger) giveUp(j *job, cause error) {
	p.warn("cannot follow GeoWebCache's tasks, so their tiles are purged again at fixed times; if they run for over 10 minutes, purge the layer when they end",
		"layer", j.list.layer, "cause", cause)
	p.repeatAtFixedTimes(j.purges)
}

// handOver gives a job to the layer's follower, which it starts if there is none. It reports false if there is no room for another.
func (p *Purger) handOver(key string, j *job) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	f := p.followers[key]
	if f == nil && len(p.followers) == maxFollowers {
		return false
	}
	if f == nil {
		f = &follower{wake: make(chan struct{}, 1)}
		p.followers[key] = f
		p.working.Go(func() { p.follow(key, f) })
	}
	f.added = j.join(f.added)
	wait.Wake(f.wake)
	return true
}

// nextJob returns the follower's current job, which may be nil, joined with any that has been handed over since.
// With neither, it removes the follower and returns nil.
func (p *Purger) nextJob(key string, f *follower, current *job) *job {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.added != nil {
		current, f.added = f.added.join(current), nil
	}
	if current == nil {
		delete(p.followers, key)
	}
	return current
}

// follow polls a layer's tasks until it has no job left.
func (p *Purger) follow(key string, f *follower) {
	failures := 0
	for j := p.nextJob(key, f, nil); j != nil; j = p.nextJob(key, f, j) {
		wait.For(p.running, minPause)
		wait.ForOrUntil(p.running, min(time.Since(j.began)/10, maxPause)-minPause, f.wake)
		tasks, err := j.list.unfinished(p.running, pollTimeout)
		switch {
		case p.running.Err() != nil:
			p.warn("stopping while GeoWebCache's tasks may still run; purge the layer when they end", "layer", j.list.layer)
			p.purge(j.purges)
			j = nil
		case time.Since(j.began) > maxFollowing:
			p.giveUp(j, errors.New("they have run for a day"))
			j = nil
		case errors.Is(err, errListRefused), err != nil && failures == maxPollFailures:
			p.giveUp(j, err)
			j, failures = nil, 0
		case err != nil:
			failures++
		default:
			failures = 0
			if j.dropEnded(tasks) {
				p.purge(j.purges)
			}
			if len(j.tasks) == 0 {
				j = nil
			}
		}
	}
}

// dropEnded keeps the job's tasks that are unfinished, and reports whether any may have ended.
func (j *job) dropEnded(unfinished map[int64]bool) bool {
	if j.tasks == nil {
		j.tasks = unfinished
		return true
	}
	before := len(j.tasks)
	maps.DeleteFunc(j.tasks, func(id int64, _ bool) bool { return !unfinished[id] })
	return len(j.tasks) < before
}
