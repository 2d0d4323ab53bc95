package roster

import (
	"errors"
	"time"

	"github.com/tandemkv/tandem/internal/host"
)

// StartGrace is how long a new master lets slaves come back, as after a power cut.
const StartGrace = 10 * time.Second

var errSilent = errors.New("silent for longer than --fail-after")

func (r *Roster) pingInterval() time.Duration { return min(r.cfg.FailAfter/10, 100*time.Millisecond) }

// watch measures silence. It adds up its own ticks and does not read the clock, so a
// pause of the master counts against no slave.
func (r *Roster) watch() {
	for tick := r.pingInterval() / 2; host.Sleep(r.life, r.cfg.Host.Clock, tick, nil); {
		r.mu.Lock()
		for _, m := range r.members {
			if m.silence += tick; m.session == nil {
				continue
			}
			if m.session.Heard() {
				m.silence = 0
			} else if m.silence >= r.cfg.FailAfter {
				m.session.End(errSilent)
			}
		}
		if r.age += tick; len(r.Snapshot().unproven) > 0 && r.age >= StartGrace {
			r.publish()
		}
		r.mu.Unlock()
		r.due.Call()
	}
}
