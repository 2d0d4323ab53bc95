// Package simdisk is a [host.Disk] in memory that fails as real ones do.
//
// Each file and directory has what programs see, what is durable, and the changes
// in between. A sync makes those changes durable. A power cut keeps a random part of
// them, in any combination, and may tear a write. A sync that fails does the same to
// the durable copy and then forgets the changes, as Linux does: they read back well,
// and no later sync writes them. The end of a process loses nothing.
//
// bbolt maps its file, so a database is a real file with a simulated name. Its
// transactions are atomic and durable, and faults come between them.
package simdisk

import (
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/tandemkv/tandem/internal/simproc"
)

// Op is a kind of call that changes a disk.
type Op string

// The calls that a [Hook] sees.
const (
	Create   Op = "create"
	Write    Op = "write"
	Truncate Op = "truncate"
	Sync     Op = "sync"
	Rename   Op = "rename"
	Remove   Op = "remove"
	SyncDir  Op = "syncdir"
	Commit   Op = "commit" // of a bbolt transaction
)

// Syncs reports whether op waits for the device.
func (op Op) Syncs() bool { return op == Sync || op == SyncDir || op == Commit }

// Call is a change that a process is about to make.
type Call struct {
	Process *simproc.Process
	Op      Op
	Path    string
}

// Hook runs before each call, with no lock held. It may wait, kill the process or
// cut the power. If it returns an error, the call fails with it.
type Hook func(Call) error

const unlimited = -1

// Disk is one machine's storage. It is safe for concurrent use.
type Disk struct {
	scratch string

	mu       sync.Mutex
	rand     *rand.Rand
	root     *directory
	locks    map[*directory]*simproc.Process
	mounts   []*simproc.Process
	hooks    []*Hook
	syncTime time.Duration
	room     int
}

// New returns an empty disk, which keeps its databases in the real directory scratch.
func New(seed uint64, scratch string) *Disk {
	return &Disk{
		scratch: scratch,
		rand:    rand.New(rand.NewPCG(seed, 0)),
		root:    newDirectory(),
		locks:   map[*directory]*simproc.Process{},
		room:    unlimited,
	}
}

// PowerCut kills the processes that use the disk, and leaves it with what was synced
// and a random part of the rest. One cut in three keeps none of the rest.
func (d *Disk) PowerCut() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.powerCut(d.randomLuck())
}

// Blackout is the power cut that keeps nothing but what was synced.
func (d *Disk) Blackout() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.powerCut(luck{d.rand, 0})
}

func (d *Disk) powerCut(l luck) {
	for _, p := range d.mounts {
		p.Kill()
	}
	d.mounts = nil
	d.root.powerCut(l)
}

// luck decides which changes reach the device without a sync.
type luck struct {
	*rand.Rand
	chance float64
}

func (d *Disk) randomLuck() luck { return luck{d.rand, []float64{0, 0.5, 0.9}[d.rand.IntN(3)]} }

func (l luck) keeps() bool { return l.Float64() < l.chance }

// SetSyncTime makes each sync take between half of most and most.
func (d *Disk) SetSyncTime(most time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.syncTime = most
}

// Fill leaves files room bytes to grow by. After that nothing can be created,
// extended or committed until the disk is freed.
func (d *Disk) Fill(room int) (free func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.room = room
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.room = unlimited
	}
}

// allocate returns how many of the wanted bytes there is room for.
func (d *Disk) allocate(wanted int) int {
	if d.room == unlimited {
		return wanted
	}
	granted := min(wanted, d.room)
	d.room -= granted
	return granted
}

// Intercept shows hook every change to the disk, until it is removed.
func (d *Disk) Intercept(hook Hook) (remove func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hooks = append(slices.Clip(d.hooks), &hook)
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.hooks = slices.DeleteFunc(slices.Clone(d.hooks), func(h *Hook) bool { return h == &hook })
	}
}

// Fail makes every call of the given kinds fail with an I/O error.
func (d *Disk) Fail(ops ...Op) (repair func()) {
	return d.Intercept(func(c Call) error {
		if slices.Contains(ops, c.Op) {
			return syscall.EIO
		}
		return nil
	})
}

// Hang holds every sync until it is released.
func (d *Disk) Hang() (release func()) {
	released := make(chan struct{})
	remove := d.Intercept(func(c Call) error {
		if c.Op.Syncs() {
			return c.Process.Await(released)
		}
		return nil
	})
	return sync.OnceFunc(func() {
		remove()
		close(released)
	})
}

// approach does all the waiting of a call, and returns the fault that it has met.
func (d *Disk) approach(c Call) (fault error) {
	if err := c.Process.Proceed(); err != nil {
		return err
	}
	d.mu.Lock()
	hooks, delay := d.hooks, time.Duration(0)
	if c.Op.Syncs() {
		delay = d.syncTime - time.Duration(d.rand.Int64N(int64(d.syncTime)/2+1))
	}
	d.mu.Unlock()

	for _, hook := range hooks {
		if err := (*hook)(c); err != nil {
			fault = err
		}
	}
	if err := c.Process.Sleep(delay); err != nil {
		return err
	}
	return fault
}
