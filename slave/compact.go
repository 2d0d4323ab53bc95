package slave

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/tuning"
)

// compactSuffix marks the store's next file, until it is complete.
const compactSuffix = ".compact"

// Compact rewrites the store of a stopped slave without its free space, and returns the bytes
// that store and log took before, and take now. A crash at any point leaves the old file or the new.
func Compact(ctx context.Context, path string) (before, after int64, err error) {
	dir := directory{host.Host{}.OrReal().Disk, path}
	if info, err := os.Stat(dir.join(storeName)); err == nil {
		if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) != os.Geteuid() {
			return 0, 0, fmt.Errorf("%s belongs to user %d, who could not open a file of yours: run this as that user", dir.join(storeName), stat.Uid)
		}
	}
	before, after, err = dir.compact(ctx)
	if errors.Is(err, kv.ErrCorrupt) {
		err = fmt.Errorf("%w; it is not compacted: start the slave, and run `kvclient verify` to mend it", err)
	}
	return before, after, err
}

func (d directory) compact(ctx context.Context) (before, after int64, err error) {
	if _, err := d.stored(); err != nil {
		return 0, 0, err
	}
	lock, err := d.disk.Lock(d.path)
	if errors.Is(err, host.ErrLocked) {
		return 0, 0, d.inUse()
	} else if err != nil {
		return 0, 0, err
	}
	defer lock.Close()

	if err := d.syncNames(); err != nil {
		return 0, 0, err
	}
	p, err := openParticipant(d, tuning.Slave{}) // the sizes matter only to one that is written to
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, p.close()) }()
	return p.compact(ctx)
}

// compact is a checkpoint into a new file, so that the deletes in the log free their space too.
func (p *participant) compact(ctx context.Context) (before, after int64, err error) {
	d, file := p.dir, p.dir.storeFile()
	position, err := p.sync() // the file must never be ahead of the log
	if err != nil {
		return 0, 0, err
	}
	old, err := p.store.Totals()
	if err != nil {
		return 0, 0, err
	}
	before = old.File + d.logSize()
	compacted, err := p.store.CopyTo(ctx, d.disk, file+compactSuffix, p.state.Checkpoint(position))
	if err == nil {
		err = d.disk.Rename(file+compactSuffix, file)
	}
	if err != nil {
		_ = d.disk.Remove(file + compactSuffix) // or else the next compaction does
		return 0, 0, err
	}
	if err := d.syncNames(); err != nil {
		return 0, 0, err
	}
	err = p.log.Cut(position)
	return before, compacted.File + d.logSize(), err
}
