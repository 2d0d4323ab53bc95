package slave

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/slave/internal/store"
	"github.com/tandemkv/tandem/tpclog"
)

// Inspect verifies the files of a stopped slave, without changing them, and prints its
// log and what it holds in doubt. It returns an error if anything is damaged.
func Inspect(path string, w io.Writer) error {
	dir := directory{host.Host{}.OrReal().Disk, path}
	id, err := dir.stored()
	if err != nil {
		return err
	}
	lock, err := dir.disk.Lock(path)
	if errors.Is(err, host.ErrLocked) {
		return dir.inUse()
	} else if err == nil { // a copy on a read-only disk cannot be locked, and need not be
		defer lock.Close()
	}
	printIdentity(w, &id)

	records, checkpoint, err := store.Open(dir.disk, dir.join(storeName), true)
	if err != nil {
		return err
	}
	defer records.Close()
	fmt.Fprintf(w, "\nlog, after the checkpoint at %d:\n", checkpoint.Position)
	state, err := tpclog.Read(dir.log(0), checkpoint, records.Apply, func(position uint64, r *tpclog.Record) {
		fmt.Fprintf(w, "  %d %s\n", position, describeRecord(r))
	})
	if err != nil {
		return err
	}
	doubts := state.InDoubt()
	fmt.Fprintf(w, "\nin doubt: %d\n", len(doubts))
	for _, op := range doubts {
		fmt.Fprintf(w, "  %s\n", describeOperation(op))
	}
	return verifyRecords(w, records, dir.join(storeName))
}

func printIdentity(w io.Writer, id *identity) {
	if id.ID != nil {
		fmt.Fprintln(w, strings.TrimSpace(fmt.Sprintf("slave %s %s", id.ID, id.Name)))
	}
	if id.Ring == nil {
		fmt.Fprintln(w, "in no cluster")
	} else {
		fmt.Fprintf(w, "cluster %s, epoch %d, term %d\n", id.Ring.Cluster, id.Ring.Epoch, id.Term.Number)
	}
}

func verifyRecords(w io.Writer, records *store.Store, path string) error {
	var sound, damaged int
	fmt.Fprintln(w)
	err := records.Scan(kv.Span{}, func(item store.Item) bool {
		if _, err := item.Record(); err != nil {
			damaged++
			fmt.Fprintf(w, "damaged: %q\n", item.Key.Name())
		} else {
			sound++
		}
		return true
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(w, "records: %d sound, %d damaged\n", sound, damaged)
	if damaged > 0 {
		return fmt.Errorf("%s is %w: %d of its records fail their checksums; start the slave and run `kvclient verify` to mend them", path, kv.ErrCorrupt, damaged)
	}
	return nil
}

func describeRecord(r *tpclog.Record) string {
	switch r.Kind {
	case tpclog.Prepare:
		return "prepare " + describeOperation(r.Op)
	case tpclog.Install:
		return "install " + describeWrites(r.Writes)
	case tpclog.Forget:
		return fmt.Sprintf("forget commits below %s, but for %v", r.Floor, r.IDs)
	}
	return fmt.Sprintf("%s %v", r.Kind, r.IDs)
}

func describeOperation(op kv.Operation) string {
	text := op.ID.String()
	if op.Label != "" {
		text += fmt.Sprintf(" (TPCOpId %q)", op.Label)
	}
	text += " " + describeWrites(op.Writes)
	for _, p := range op.Participants {
		text += fmt.Sprintf(" @%d", p.ID)
	}
	return text
}

func describeWrites(writes []kv.Write) string {
	parts := make([]string, len(writes))
	for i, w := range writes {
		if parts[i] = fmt.Sprintf("del %q", w.Key.Name()); w.Exists() {
			parts[i] = fmt.Sprintf("put %q (%d bytes)", w.Key.Name(), len(w.Value))
		}
	}
	return strings.Join(parts, ", ")
}
