package slave

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/slave/internal/store"
	"github.com/tandemkv/tandem/tpclog"
)

// compactName is the store's next file, until it is complete.
const compactName = storeName + ".compact"

// Compact rewrites the store of a stopped slave without its free space, and returns the bytes
// that it took before and takes now. A crash at any point leaves the old file or the new.
func Compact(ctx context.Context, path string) (before, after int64, err error) {
	dir := directory{host.Host{}.OrReal().Disk, path}
	if info, err := os.Stat(dir.join(storeName)); err == nil {
		if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) != os.Geteuid() {
			return 0, 0, fmt.Errorf("%s belongs to user %d, who could not open a file of yours: run this as that user", dir.join(storeName), stat.Uid)
		}
	}
	before, after, err = dir.compact(ctx)
	if errors.Is(err, kv.ErrCorrupt) {
		err = fmt.Errorf("%w; nothing has changed: start the slave, and run `kvclient verify` to mend it", err)
	}
	return before, after, err
}

func (d directory) compact(ctx context.Context) (before, after int64, err error) {
	if _, err := d.state().Load(); errors.Is(err, fs.ErrNotExist) {
		return 0, 0, fmt.Errorf("%s has no file named %s: name the --dir of a slave", d.path, stateName)
	} else if err != nil {
		return 0, 0, err
	}
	lock, err := d.disk.Lock(d.path)
	if errors.Is(err, host.ErrLocked) {
		return 0, 0, fmt.Errorf("directory %s is in use: stop its slave first", d.path)
	} else if err != nil {
		return 0, 0, err
	}
	defer lock.Close()

	records, checkpoint, err := store.Open(d.disk, d.join(storeName), true)
	if err != nil {
		return 0, 0, err
	}
	defer records.Close()
	// The log stays as it is, and the new file takes it up at the same position.
	if _, err := tpclog.Read(d.log(0), checkpoint, func([]kv.Write) {}, func(uint64, *tpclog.Record) {}); err != nil {
		return 0, 0, err
	}
	old, err := records.Totals()
	if err != nil {
		return 0, 0, err
	}
	compacted, err := records.CopyTo(ctx, d.disk, d.join(compactName), checkpoint)
	if err == nil {
		err = d.disk.Rename(d.join(compactName), d.join(storeName))
	}
	if err != nil {
		_ = d.disk.Remove(d.join(compactName)) // or else the next compaction does
		return 0, 0, err
	}
	return old.File, compacted.File, d.disk.SyncDir(d.path)
}
