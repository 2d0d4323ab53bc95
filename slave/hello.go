package slave

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/statefile"
	"github.com/tandemkv/tandem/kvmessage"
)

const greetingTimeout = 5 * time.Second

var errReopening = errors.New("the slave is reopening its files")

// serveLink runs a link, from its hello until it fails or a newer one supersedes it.
func (s *Slave) serveLink(ctx context.Context, first *kvmessage.KVMessage, conn net.Conn) {
	reply := func(m kvmessage.KVMessage) error {
		if err := conn.SetWriteDeadline(time.Now().Add(greetingTimeout)); err != nil {
			return err
		}
		_, err := conn.Write(m.Append(nil))
		return err
	}
	refuse := func(err error) {
		s.log.Debug().AnErr("unsent", reply(kv.Failure(err))).Err(err).Msg("refused a link")
	}

	hello, err := link.Body[link.Hello](first)
	if err == nil {
		err = s.mayFollow(&hello)
	}
	if err != nil {
		refuse(err)
		return
	}

	hello.Master.Clients = reachable(hello.Master.Clients, conn.RemoteAddr())
	hello.Master.Registration = reachable(hello.Master.Registration, conn.RemoteAddr())

	// The older link is closed, and its last message handled, before this one is answered.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if older := s.newestLink.Swap(&cancel); older != nil {
		(*older)()
	}
	if s.turn.Acquire(ctx, 1) != nil {
		return
	}
	defer s.turn.Release(1)

	p, report, err := s.follow(&hello)
	if err != nil {
		refuse(err)
		return
	}
	defer context.AfterFunc(p.life, cancel)()
	s.linked.Store(true)
	defer s.changed.Call()
	defer s.linked.Store(false)

	if err = reply(link.WithBody(kvmessage.Resp, report)); err == nil {
		s.log.Info().Uint64("id", hello.ID).Uint64("term", hello.Term.Number).Uint64("epoch", hello.Ring.Epoch).Msg("linked to the master")
		err = (&masterLink{slave: s, p: p, ctx: ctx, conn: conn, patience: hello.Patience}).run()
	}
	if ctx.Err() == nil {
		s.log.Info().Err(host.Cause(err)).Msg("lost the link to the master")
	}
}

// mayFollow returns why the slave must not obey the sender of hello, if it must not.
func (s *Slave) mayFollow(hello *link.Hello) error {
	id := s.identity.Load()
	switch {
	case hello.Format != link.Format:
		return statefile.NewerFormat("the master's link", hello.Format, link.Format)
	case s.cfg.bare():
		return errors.New("this slave was started without --master")
	case hello.Ring == nil || hello.Directory != id.Directory || id.ID != nil && uint64(*id.ID) != hello.ID:
		return errors.New("the hello is for another slave")
	case id.Ring == nil:
		return nil
	case hello.Ring.Cluster != id.Ring.Cluster:
		return errors.New("this slave belongs to another cluster")
	case !hello.Term.Follows(id.Term) || hello.Ring.Epoch < id.Ring.Epoch:
		return fmt.Errorf("this slave has seen term %d and epoch %d", id.Term.Number, id.Ring.Epoch)
	}
	return nil
}

// follow durably takes the term and the ring of hello. The caller has the turn.
func (s *Slave) follow(hello *link.Hello) (*participant, link.Report, error) {
	if err := s.mayFollow(hello); err != nil {
		return nil, link.Report{}, err
	}
	old, p := s.identity.Load(), s.participant.Load()
	member, _ := hello.Ring.Member(hello.ID)
	readmitted := member.Admitted != old.member().Admitted
	adopt := func(id *identity) {
		id.ID, id.Term, id.Master, id.Ring = new(kvmessage.SlaveID(hello.ID)), hello.Term, hello.Master, hello.Ring
	}

	if p == nil {
		err := errReopening
		if readmitted && s.damage.Load() != nil {
			// Evicted, and so the last copy of nothing: it can start again empty.
			err = errors.Join(err, s.replaceFiles(adopt))
		}
		return nil, link.Report{}, err
	}
	if readmitted {
		// What the earlier participant held in doubt has been decided without it.
		if err := p.dropDoubts(); err != nil {
			return nil, link.Report{}, err
		}
	}
	if old.Ring == nil || old.Term != hello.Term || old.Ring.Epoch != hello.Ring.Epoch {
		if err := s.update(p, adopt); err != nil {
			return nil, link.Report{}, err
		}
	}
	report, err := p.report()
	return p, report, err
}

func (s *Slave) replaceFiles(adopt func(*identity)) error {
	if err := s.dir.setAside(); err != nil {
		return err
	}
	if err := s.save(func(id *identity) { adopt(id); id.Created = false }); err != nil {
		return err
	}
	s.log.Warn().Str("moved_to", s.dir.join(damagedName)).Msg("replacing the damaged files with a copy from the other replicas")
	s.damage.Store(nil)
	s.changed.Call()
	return nil
}

// identify describes the slave to a master that is judging its registration.
func (s *Slave) identify() kvmessage.KVMessage {
	linked, damage, p, id := s.linked.Load(), s.damage.Load(), s.participant.Load(), s.identity.Load()
	identity := link.Identity{
		Format: link.Format, ID: id.ID, Name: id.Name, Directory: id.Directory, Process: s.process,
		Linked: linked, Term: id.Term, Member: id.member(),
	}
	if id.Ring != nil {
		identity.Cluster, identity.Epoch = id.Ring.Cluster, id.Ring.Epoch
	}
	switch {
	case damage != nil:
		identity.Damage = (*damage).Error()
	case p != nil:
		identity.Position, _ = p.log.End()
	default:
		return again(errReopening.Error())
	}
	return link.WithBody(kvmessage.Resp, identity)
}
