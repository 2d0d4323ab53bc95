package roster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/journal"
	"github.com/tandemkv/tandem/master/internal/peer"
)

// maxWait is how long one registration is held open. A slave that must wait longer asks
// again, so none counts as waiting for long after it has died.
const maxWait = time.Second

var errRegisteredAgain = errors.New("it has registered again")

// applicant is a registration in progress. Its fields are under the roster's mu.
type applicant struct {
	session *peer.Session // nil until the slave has identified itself
	waiting bool
}

func rejection(code kvmessage.Code, why string) *kvmessage.KVMessage {
	return new(kvmessage.Failure(code, kvmessage.UnknownErrorPrefix+why))
}

// Register answers a slave that asks for a link. id is nil if it has none yet.
func (r *Roster) Register(ctx context.Context, id *kvmessage.SlaveID, addr string) kvmessage.KVMessage {
	a := r.apply(addr)
	if a == nil {
		return *rejection(link.CodeAgain, "a slave at "+addr+" is already registering")
	}
	defer r.withdraw(addr)

	session, err := peer.Dial(ctx, r.cfg.Host, addr)
	if peer.Refused(err, link.CodeAgain) {
		return *rejection(link.CodeAgain, err.Error())
	}
	if err == nil && id != nil && (session.Identity.ID == nil || *session.Identity.ID != *id) {
		session.Close()
		err = errors.New("another slave answers there")
	}
	if err != nil {
		return *rejection(link.CodeUnreachable, fmt.Sprintf(
			"the master cannot reach the slave at %s (%v): give the slave a --listen or --advertise that it can", addr, err))
	}
	if reply := r.admit(ctx, a, session); reply != nil {
		session.Close()
		return *reply
	}
	return kv.Success()
}

// apply returns nil if a registration from addr is in progress. With one at a time, no
// link can begin between a slave's identifying itself and its being judged.
func (r *Roster) apply(addr string) *applicant {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.applicants[addr] != nil {
		return nil
	}
	r.applicants[addr] = &applicant{}
	return r.applicants[addr]
}

func (r *Roster) withdraw(addr string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.applicants, addr)
	r.publish()
}

// admit returns nil once the session is a member's, and else the reply to the slave.
func (r *Roster) admit(ctx context.Context, a *applicant, session *peer.Session) *kvmessage.KVMessage {
	who := &session.Identity
	if reply := r.vet(who); reply != nil {
		return reply
	}
	patience, cancel := host.WithTimeout(ctx, r.cfg.Host.Clock, maxWait)
	defer cancel()
	for probed := (kv.Participant{}); ; {
		snapshot := r.Snapshot()
		m, known := seat(snapshot.Ring, who)
		// It may have been evicted before it had handed everything over.
		if !known && who.Member.Leaving && snapshot.Ring.Settled() {
			return rejection(link.CodeLeft, "the slave has left the ring")
		}
		if known && m.Participant != probed {
			if reply := r.probe(ctx, snapshot, m, session); reply != nil {
				return reply
			}
			probed = m.Participant
		}
		entitled, why := r.consider(a, session, snapshot)
		if entitled != nil {
			return r.greet(ctx, m, entitled, session, snapshot.Ring)
		}
		select {
		case <-snapshot.Superseded:
		case <-patience.Done():
			reply := kv.Success()
			reply.Body = why
			return &reply
		}
	}
}

// consider returns the member that a slave may now be greeted as, or why it must wait.
func (r *Roster) consider(a *applicant, session *peer.Session, snapshot *Snapshot) (entitled *member, why string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ring != snapshot.Ring {
		return nil, ""
	}
	a.session = session
	who := &session.Identity
	seated, known := seat(r.ring, who)
	m := r.members[seated.ID]
	switch {
	case !known && r.ring.Epoch == 0:
		why = fmt.Sprintf("registered, and waiting until %d slaves have", r.cfg.MinSlaves)
	case !known && who.Member.Leaving:
		why = "out of the ring, and waiting to exit until every range is in sync"
	case !known:
		why = "registered, and waiting until the master has heard from the other slaves"
	case m.session != nil && who.Directory == seated.Directory:
		m.session.End(errRegisteredAgain)
		return nil, ""
	case m.session != nil || m.greeting:
		why = "registered, and waiting until the slave that had this ID is found to be down"
	default:
		unfit := unfitness(seated, who, r.ledger.Position(seated.ID))
		r.setUnfit(seated.ID, unfit)
		if unfit == "" {
			m.greeting, a.waiting = true, false
			return m, ""
		}
		why = fmt.Sprintf("%s; it is refilled once enough other slaves are up. If it had the last copy of a range, "+
			"restore its directory, or give that up with `kvclient accept-loss %d`", unfit, seated.ID)
	}
	if !a.waiting {
		a.waiting = true
		r.publish()
	}
	return nil, why
}

// seat returns the member that a slave claims to be.
func seat(r *ring.Ring, who *link.Identity) (ring.Member, bool) {
	if who.ID != nil {
		return r.Member(uint64(*who.ID))
	}
	// It may have been given an ID, and have died before it heard.
	if i := slices.IndexFunc(r.Members, func(m ring.Member) bool { return m.Directory == who.Directory }); i >= 0 {
		return r.Members[i], true
	}
	return ring.Member{}, false
}

// greet opens the link, and hands it to the ledger.
func (r *Roster) greet(ctx context.Context, seated ring.Member, m *member, session *peer.Session, sent *ring.Ring) *kvmessage.KVMessage {
	report, err := session.Greet(ctx, link.Hello{
		Format: link.Format, Term: r.cfg.Term, ID: seated.ID, Directory: seated.Directory, Ring: sent,
		Master: r.cfg.Self, Patience: r.cfg.FailAfter,
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	m.greeting = false
	switch {
	case err != nil:
		return rejection(link.CodeAgain, "the link did not open: "+err.Error())
	case r.life.Err() != nil || r.members[seated.ID] != m || report.Position < r.ledger.Position(seated.ID):
		return rejection(link.CodeAgain, "the cluster changed while the link was opening")
	}
	r.ledger.Witness(append(report.Witnessed, kv.Progress{Participant: seated.Participant, Position: report.Position}))
	m.session, m.silence = session, 0
	if !r.resolved {
		m.report = &report
		r.recheckReports(report.Witnessed)
	}
	attached := r.ledger.Attach(seated.ID, sent.Epoch, session.Outbox())
	r.publish()

	r.cfg.Log.Info().Uint64("id", seated.ID).Str("addr", session.Addr).Msg("slave is up")
	r.cfg.Journal.NoteSlave(journal.Up, seated.ID, "is up")
	r.sessions.Go(func() {
		err := session.Serve(attached.Receive, attached.Ping, r.pingInterval())
		attached.Detach()
		session.Close()
		if !errors.Is(err, errStopping) && !errors.Is(err, errEvicted) {
			r.cfg.Log.Warn().Uint64("id", seated.ID).Err(err).Msg("slave is down")
			r.cfg.Journal.NoteSlave(journal.Down, seated.ID, "is down: "+err.Error())
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		m.session = nil
		r.publish()
	})
	return nil
}
