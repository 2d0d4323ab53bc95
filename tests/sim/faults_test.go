package sim

import (
	"context"
	"slices"
	"syscall"
	"time"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/simnet"
)

// The faults here pass, and lose nothing that was synced. A cluster must survive any
// number of them at once.

var diskOps = []simdisk.Op{
	simdisk.Create, simdisk.Write, simdisk.Truncate, simdisk.Sync, simdisk.Rename, simdisk.Remove, simdisk.SyncDir, simdisk.Commit,
}

// together returns a function that calls all of ends.
func together(ends ...func()) func() {
	return func() {
		for _, end := range ends {
			end()
		}
	}
}

func nothing() {}

// disturb plays one random fault from beginning to end. If aims are given, it strikes
// when one of those messages is sent.
func (w *world) disturb(d dice, aims ...kvmessage.Type) {
	victim := pick(d, w.servers()...)
	s, length := w.randomStrike(d.fork()), w.randomLength(d)
	when, skip := w.randomMoment(d, victim, aims)
	if d.oneIn(3) {
		when = w.lagging(when, d.upTo(2*(w.current().Latency+w.current().SyncTime)))
	}
	end, sprung := w.trap(when, skip, s).within(d.between(100*time.Millisecond, 2*time.Second))
	if !sprung {
		end = s(site{node: victim})
	}
	time.Sleep(length)
	end()
}

// randomLength is as often short of an eviction as past one, and now and then outlasts
// the grace that a new master gives.
func (w *world) randomLength(d dice) time.Duration {
	failAfter := w.current().FailAfter
	switch n := d.IntN(40); {
	case n == 0:
		return 12 * time.Second
	case n < 16:
		return failAfter/2 + d.upTo(3*failAfter)
	}
	return d.between(time.Millisecond, failAfter)
}

func (w *world) randomMoment(d dice, victim *node, aims []kvmessage.Type) (_ moment, skip int) {
	switch n := d.IntN(10); {
	case len(aims) > 0:
		return w.sending(pick(d, aims...), nil, nil), d.IntN(3)
	case n < 5:
		kind := pick(d, link.Prepare, link.Prepare, kvmessage.Ready, kvmessage.Ready, kvmessage.Commit, kvmessage.Ack, link.Fetch)
		return w.sending(kind, nil, nil), d.IntN(10)
	case n < 7:
		// These come only in the wake of another fault.
		return w.sending(pick(d, link.HelloReq, link.HelloReq, link.NewRing, link.Install, kvmessage.Abort), nil, nil), d.IntN(2)
	case n < 8:
		return victim.calling(diskOps...), d.IntN(20)
	}
	return victim.calling(pick(d, diskOps...)), d.IntN(2)
}

// lagging is the moment a little after another, when its message or call is under way.
func (w *world) lagging(when moment, lag time.Duration) moment {
	return func(reached func(site)) func() {
		return when(func(at site) { time.AfterFunc(lag, func() { reached(at) }) })
	}
}

// randomStrike may combine two, so that they fall at the very same moment.
func (w *world) randomStrike(d dice) strike {
	kinds := []func(dice, site) func(){
		w.crash, w.crash, w.crash, w.crashMaster, w.crashMaster, w.crashAll, w.freeze,
		w.partition, w.partition, w.partitionMasters, w.slowNetwork, w.reset, w.deliverLate, w.deliverLate, w.cutOffClients,
		w.failDisk, w.failDisk, w.fillDisk, w.hangDisk, w.slowDisk, w.ignoreNext,
	}
	first, second := pick(d, kinds...), pick(d, kinds...)
	if !d.oneIn(3) {
		return func(at site) func() { return first(d, at) }
	}
	return func(at site) func() { return together(first(d, at), second(d, at)) }
}

func (w *world) crash(d dice, at site) func() {
	return pick(d, at.node.kill, at.node.kill, at.node.powerCut, at.node.powerCut, at.node.blackout, at.node.terminate)()
}

func (w *world) crashMaster(d dice, _ site) func() { return w.crash(d, site{node: w.master()}) }

func (w *world) crashAll(dice, site) func() { return w.all((*node).powerCut) }

// all does the same to every server.
func (w *world) all(fault func(*node) func()) (end func()) {
	var ends []func()
	for _, n := range w.servers() {
		ends = append(ends, fault(n))
	}
	return together(ends...)
}

func (w *world) freeze(d dice, at site) func() { return pick(d, at.node, at.node, w.master()).pause() }

// ends returns the master's machine and that of a slave, in either order.
func (w *world) ends(d dice, at site) (a, b *simnet.Machine) {
	if w.isMaster(at.node) {
		at.node = pick(d, w.slaves()...)
	}
	if d.oneIn(2) {
		return at.node.machine, w.master().machine
	}
	return w.master().machine, at.node.machine
}

func (w *world) cut(from, to *simnet.Machine) (heal func()) {
	return w.during(w.net.Cut(from, to), "cut from %v to %v", from.IP, to.IP)
}

func (w *world) partition(d dice, at site) func() {
	a, b := w.ends(d, at)
	if d.oneIn(2) {
		return w.cut(a, b)
	}
	return together(w.cut(a, b), w.cut(b, a))
}

func (w *world) slowNetwork(d dice, at site) func() {
	a, b := w.ends(d, at)
	delay := d.between(5*time.Millisecond, 2*w.current().FailAfter)
	return w.during(w.net.Delay(a, b, delay), "delay of %v from %v to %v", delay, a.IP, b.IP)
}

// pipe returns the site's pipe, or else any of its node's, if it has one.
func (w *world) pipe(d dice, at site) *simnet.Pipe {
	if at.pipe != nil {
		return at.pipe
	}
	if connections := w.net.Connections(w.ends(d, at)); len(connections) > 0 {
		return pick(d, connections...).Pipes[d.IntN(2)]
	}
	return nil
}

func (w *world) reset(d dice, at site) func() {
	if p := w.pipe(d, at); p != nil {
		w.note("reset between %v and %v", p.From.IP, p.To.IP)
		p.Connection.Reset()
	}
	return nothing
}

// hold is the strike that keeps back a message, and all that follows it on its pipe.
func (w *world) hold(at site) (release func()) {
	return w.during(at.pipe.Hold(), "holding a pipe from %v to %v", at.pipe.From.IP, at.pipe.To.IP)
}

// orphan is hold, after which the sender takes the connection for broken. It makes
// another, while the receiver has yet to read the old one.
func (w *world) orphan(at site) (release func()) {
	release = w.hold(at)
	pipes := at.pipe.Connection.Pipes
	back := pipes[1-slices.Index(pipes[:], at.pipe)]
	time.AfterFunc(w.current().Latency, back.Reset)
	return release
}

func (w *world) deliverLate(d dice, at site) func() {
	if at.pipe = w.pipe(d, at); at.pipe == nil {
		return nothing
	}
	return pick(d, w.hold, w.orphan)(at)
}

func (w *world) cutOffClients(d dice, _ site) func() {
	if d.oneIn(2) {
		return pick(d, w.cutRequests, w.cutReplies)()
	}
	w.resetClients()
	return nothing
}

func (w *world) cutRequests() (heal func()) { return w.cut(w.outside, w.master().machine) }
func (w *world) cutReplies() (heal func())  { return w.cut(w.master().machine, w.outside) }

func (w *world) resetClients() {
	w.note("reset of the clients' connections")
	for _, c := range w.net.Connections(w.outside, w.master().machine) {
		c.Reset()
	}
}

func (w *world) failDisk(d dice, at site) func() {
	ops := pick(d, diskOps, []simdisk.Op{simdisk.Sync}, []simdisk.Op{simdisk.Sync}, []simdisk.Op{pick(d, diskOps...)})
	if d.oneIn(2) {
		return w.during(at.node.disk.Fail(ops...), "%s: every %v fails", at.node, ops)
	}
	once := make(chan error, 1)
	once <- syscall.EIO
	close(once)
	return w.during(at.node.disk.Intercept(func(c simdisk.Call) error {
		if slices.Contains(ops, c.Op) {
			return <-once
		}
		return nil
	}), "%s: one %v fails", at.node, ops)
}

func (w *world) fillDisk(d dice, at site) func() {
	return w.during(at.node.disk.Fill(pick(d, 0, d.IntN(2000))), "%s: disk full", at.node)
}

func (w *world) hangDisk(_ dice, at site) func() { return at.node.hangDisk() }

func (n *node) hangDisk() (release func()) { return n.world.during(n.disk.Hang(), "%s: syncs hang", n) }

func (w *world) slowDisk(d dice, at site) func() {
	s := w.current()
	syncTime := d.between(10*time.Millisecond, s.FailAfter)
	at.node.disk.SetSyncTime(syncTime)
	return w.during(func() { at.node.disk.SetSyncTime(s.SyncTime) }, "%s: syncs take %v", at.node, syncTime)
}

// ignoreNext has a slave refuse one write.
func (w *world) ignoreNext(d dice, at site) func() {
	if w.isMaster(at.node) {
		at.node = pick(d, w.slaves()...)
	}
	done := make(chan struct{})
	w.tasks.Go(func() {
		defer close(done)
		ctx, cancel := context.WithTimeout(w.ctx, time.Second)
		defer cancel()
		w.note("%s: ignoreNext: %v", at.node, w.admin.IgnoreNextAt(ctx, at.node.id))
	})
	return func() { <-done }
}
