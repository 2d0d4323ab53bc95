package roster

import (
	"context"
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/peer"
)

const (
	rolledBack  = "the slave's directory is behind what it has acknowledged"
	blankMaster = "the slave holds data, and the master is blank: start the master on its own --dir or, " +
		"if that is lost, stop it and run `tandem recover`; for a new cluster, give the slave an empty --dir"
)

// ErrSuperseded is the error of a master that has met a later term or ring than its own.
var ErrSuperseded = errors.New("another master has led since")

// vet returns the reply to a slave that has no business with this master, or needs nothing.
func (r *Roster) vet(who *link.Identity) *kvmessage.KVMessage {
	current := r.Snapshot().Ring
	switch {
	case who.Format != link.Format:
		return rejection(link.CodeRefused, fmt.Sprintf(
			"the slave's link has format %d, and the master's has %d: upgrade the older", who.Format, link.Format))
	case current.Epoch == 0 && (who.Cluster != "" && who.Cluster != current.Cluster || who.Damage != ""):
		r.warnBlank.Do(func() { r.cfg.Log.Error().Msg(blankMaster) })
		return rejection(kvmessage.CodeFailed, blankMaster)
	case who.Cluster != "" && who.Cluster != current.Cluster:
		return rejection(link.CodeRefused,
			"its directory belongs to another cluster: point --master at that cluster, or choose an empty --dir")
	case who.Epoch > current.Epoch || !r.cfg.Term.Follows(who.Term):
		err := fmt.Errorf("%w: a slave has seen term %d and epoch %d, and this master has term %d and epoch %d",
			ErrSuperseded, who.Term.Number, who.Epoch, r.cfg.Term.Number, current.Epoch)
		r.end(err)
		return rejection(kvmessage.CodeFailed, err.Error())
	case who.Linked: // the request is an old one
		return new(kv.Success())
	}
	return nil
}

// probe refuses a slave if the member that it claims to be still answers elsewhere.
func (r *Roster) probe(ctx context.Context, snapshot *Snapshot, m ring.Member, claimant *peer.Session) *kvmessage.KVMessage {
	if live := snapshot.Sessions[m.ID]; live != nil {
		m.Addr = live.Addr
	} else if claimant.Identity.Directory == m.Directory {
		return nil
	}
	if m.Addr == claimant.Addr {
		return nil
	}
	holder, err := peer.Dial(ctx, r.cfg.Host, m.Addr)
	if err != nil {
		return nil
	}
	defer holder.Close()
	if holder.Identity.Directory != m.Directory || holder.Identity.Process == claimant.Identity.Process {
		return nil
	}
	return rejection(link.CodeRefused, fmt.Sprintf(
		"ID %d is in use by the slave at %s: stop that one first, or give this one another --id or --name and an empty --dir", m.ID, m.Addr))
}

// unfitness returns why a directory cannot answer for a member that has acknowledged its
// log up to a position, or nothing if it can.
func unfitness(m ring.Member, who *link.Identity, acknowledged uint64) string {
	greeted := who.Member.Admitted == m.Admitted
	switch {
	case who.Directory != m.Directory:
		return "the slave's directory is new"
	case !greeted && acknowledged == 0:
		return "" // it has been admitted just now, and answers for nothing yet
	case who.Damage != "":
		return "the slave's directory is damaged (" + who.Damage + ")"
	case !greeted || who.Position < acknowledged:
		return rolledBack
	}
	return ""
}

// recheckReports sets aside the reports of slaves that a later witness shows to have been
// rolled back. The caller holds mu.
func (r *Roster) recheckReports(witnessed []kv.Progress) {
	for _, seen := range witnessed {
		if m := r.members[seen.ID]; r.ring.Has(seen.Participant) && m.report != nil && m.report.Position < seen.Position {
			r.setUnfit(seen.ID, rolledBack)
		}
	}
}

func (r *Roster) setUnfit(id uint64, why string) {
	m := r.members[id]
	if m.unfit == why {
		return
	}
	if m.unfit = why; why != "" {
		r.cfg.Log.Warn().Uint64("id", id).Msg(why)
		if m.report = nil; m.session != nil {
			m.session.End(errors.New(why))
		}
	}
	r.publish()
}
