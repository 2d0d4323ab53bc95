package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/slave"
	"github.com/tandemkv/tandem/tests/internal/audit"
	"github.com/tandemkv/tandem/tests/internal/history"
	"github.com/tandemkv/tandem/tests/internal/simnet"
)

const (
	dataDir          = "/data"
	clientPort       = 8080
	registrationPort = 9090
	peerPort         = 7070
	slavePort        = 7000
)

// settings are what a run's cluster is made of.
type settings struct {
	Seed          uint64
	IDs           []kvmessage.SlaveID // of the first slaves
	Masters       int                 // zero means one
	Alone         bool                // only the last of them runs, without peers
	PeerShift     uint16              // moves their Raft ports
	Replicas      int
	MinSlaves     int
	Placement     string
	AutoRebalance bool
	CacheSize     int64
	FailAfter     time.Duration
	OpTimeout     time.Duration
	Master        tuning.Master
	Slave         tuning.Slave
	Latency       time.Duration
	SyncTime      time.Duration
	Drift         float64 // the most by which a machine's clock is fast or slow
	MovingPorts   bool    // a slave listens on another port at each start
}

// world is one simulated cluster, its clients, and the record of what befell them.
type world struct {
	*journal
	t       *testing.T
	ctx     context.Context
	scratch string
	net     *simnet.Network
	history *history.History
	masters []*node
	leading atomic.Pointer[node]
	admin   *client.KVClient
	user    history.Client // a recorded client, for the test's own requests
	outside *simnet.Machine
	dialer  client.Option
	tasks   sync.WaitGroup

	mu       sync.Mutex
	settings settings
	random   dice
	nodes    []*node // the masters, and every slave there has been
	clients  []*client.KVClient
}

func (w *world) build(s settings) {
	w.settings, w.random = s, newDice(s.Seed, "world")
	w.note("%+v", s)
	w.net = simnet.New(s.Seed, s.Latency)
	w.outside = w.net.AddMachine()
	w.dialer = client.WithDialer(w.outside.Attach(simproc.New(simproc.Skew{})).Dial)
	w.addMasters(max(s.Masters, 1))
	for _, id := range s.IDs {
		w.addSlave(id)
	}
	w.admin = w.connect(w.masterAddrs(clientPort))
	w.user = w.history.Client(w.admin)
}

// close ends every goroutine of the run.
func (w *world) close() {
	for _, n := range w.everyNode() {
		n.retire()
	}
	w.mu.Lock()
	clients := w.clients
	w.mu.Unlock()
	for _, c := range clients {
		c.Close()
	}
	w.tasks.Wait()
}

func (w *world) newNode(name string, id kvmessage.SlaveID, serve func(context.Context, *node, host.Host) error) *node {
	w.mu.Lock()
	defer w.mu.Unlock()
	if name == "" {
		name = fmt.Sprint("slave", len(w.nodes))
	}
	n := &node{world: w, name: name, id: id, machine: w.net.AddMachine(), disk: simdisk.New(w.random.Uint64(), w.scratch)}
	n.changed.L = &n.mu
	n.serve = func(ctx context.Context, h host.Host) error { return serve(ctx, n, h) }
	n.disk.SetSyncTime(w.settings.SyncTime)
	if drift := w.settings.Drift; drift > 0 {
		n.skew = simproc.Skew{Offset: w.random.upTo(2*time.Hour) - time.Hour, Drift: drift * (2*w.random.Float64() - 1)}
	}
	w.nodes = append(w.nodes, n)
	w.note("%s has the address %v and the ID %v", n, n.machine.IP, id)
	return n
}

func (w *world) addSlave(id kvmessage.SlaveID) { w.tasks.Go(w.newNode("", id, w.serveSlave).supervise) }

func (w *world) current() settings {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.settings
}

// reconfigure changes the settings with which servers start from now on.
func (w *world) reconfigure(change func(*settings)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change(&w.settings)
}

func (w *world) serveSlave(ctx context.Context, n *node, h host.Host) error {
	s, cfg := w.current(), slave.DefaultConfig()
	cfg.Dir, cfg.Host, cfg.Log, cfg.Tuning = dataDir, h, w.logger(n.name), s.Slave
	cfg.ID, cfg.Masters, cfg.Listen = &n.id, w.masterAddrs(registrationPort), n.machine.Addr(slavePort)
	if s.MovingPorts {
		cfg.Listen = n.machine.Addr(slavePort + uint16(w.elapsed().Milliseconds()%1000))
	}
	server, err := slave.Open(cfg)
	if err != nil {
		return err
	}
	return server.Run(ctx)
}

// connect returns a client that is closed with the world.
func (w *world) connect(addrs []string, options ...client.Option) *client.KVClient {
	c, err := client.New(addrs, append(options, w.dialer)...)
	require.NoError(w.t, err)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.clients = append(w.clients, c)
	return c
}

func (w *world) everyNode() []*node {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.nodes)
}

// servers returns the masters and the slaves that have not retired.
func (w *world) servers() []*node { return slices.DeleteFunc(w.everyNode(), (*node).isRetired) }

func (w *world) slaves() []*node { return w.servers()[len(w.masters):] }

func (w *world) slaveIDs() (ids []kvmessage.SlaveID) {
	for _, n := range w.slaves() {
		ids = append(ids, n.id)
	}
	return ids
}

// load runs the workload on several clients until it is stopped.
func (w *world) load(workload history.Workload, clients int, options ...client.Option) (stop func()) {
	ctx, cancel := context.WithCancel(w.ctx)
	var running sync.WaitGroup
	var store *client.KVClient
	for i := range clients {
		if i%2 == 0 { // two share each connection
			addrs := w.masterAddrs(clientPort)
			if i > 0 { // these stay with one master, whether it leads or not
				addrs = addrs[i/2%len(addrs):][:1]
			}
			store = w.connect(addrs, options...)
		}
		c, random := w.history.Client(store), rand.New(rand.NewPCG(w.current().Seed, uint64(i)))
		running.Go(func() { workload.Run(ctx, c, random) })
	}
	w.tasks.Go(running.Wait)
	return func() {
		cancel()
		running.Wait()
	}
}

// await returns the first status that condition accepts.
func (w *world) await(condition func(kvmessage.Status) error) (status kvmessage.Status) {
	w.t.Helper()
	require.NoError(w.t, audit.Until(w.ctx, func() (err error) {
		ctx, cancel := context.WithTimeout(w.ctx, 2*time.Second)
		defer cancel()
		if status, err = w.admin.Status(ctx); err != nil {
			return err
		}
		return condition(status)
	}))
	return status
}

func (w *world) awaitHealth() kvmessage.Status {
	w.t.Helper()
	return w.await(func(s kvmessage.Status) error { return audit.Healthy(s, w.slaveIDs()) })
}

func (w *world) awaitSettled() kvmessage.Status {
	w.t.Helper()
	return w.await(func(s kvmessage.Status) error { return audit.Settled(s, w.slaveIDs()) })
}

// in returns the slave's part of a status, which is zero if it is not listed.
func (n *node) in(status kvmessage.Status) kvmessage.SlaveStatus {
	for _, s := range status.Slaves {
		if s.ID == n.id {
			return s
		}
	}
	return kvmessage.SlaveStatus{}
}

func (w *world) awaitEviction(n *node) {
	w.t.Helper()
	w.await(func(s kvmessage.Status) error {
		if n.in(s).Share > 0 {
			return fmt.Errorf("%s is not evicted: %+v", n, s)
		}
		return nil
	})
}

func (w *world) audit() error {
	w.note("audit")
	cluster := audit.Cluster{Masters: w.masterAddrs(clientPort), Slaves: w.slaveIDs, Options: []client.Option{w.dialer}}
	return cluster.Run(w.ctx, w.history)
}
