package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

const (
	heapGauge  = "go_memstats_heap_alloc_bytes"
	gcCounter  = "go_gc_duration_seconds_count"
	tableGauge = "tandem_slave_table_bytes"
	diskGauge  = "tandem_slave_disk_used_bytes"

	sampleEvery = 250 * time.Millisecond
)

// monitored is a cluster of three slaves that serve their metrics.
type monitored struct {
	*tandem
	slaveHTTP []string
}

// startMonitored starts an empty cluster. Its master is patient, so that no slave is evicted
// during a restart, and each keeps the same share of the keys throughout.
func (b *bench) startMonitored(ctx context.Context) (*monitored, error) {
	config := harness.Config{Slaves: harness.EvenlySpaced(3), MasterFlags: []string{"--fail-after", harness.Patience.String()}}
	m := new(monitored)
	for i := range config.Slaves {
		addr, err := b.sandbox.ReserveAddr(ctx)
		if err != nil {
			return nil, err
		}
		config.Slaves[i].Flags = append(config.Slaves[i].Flags, "--http", addr)
		m.slaveHTTP = append(m.slaveHTTP, addr)
	}
	var err error
	m.tandem, err = b.loadTandem(ctx, config, newDataset(0, 0))
	return m, err
}

// footprint is what the servers took over some time. Heaps and logs rise and fall, so only
// their peaks can be compared.
type footprint struct {
	masterHeap, slaveHeap int64 // the latter of the slave with the largest
	disk                  int64 // of all slaves together
	collections           int64 // of the master's garbage, since it started

	// Of the first slave:
	table, fullestTable int64 // the writes that wait for a checkpoint, now and at their peak
	checkpoints         int   // that have ended
	oldestSegment       string
	cutting             bool
}

// observe samples the servers until enough accepts what it has seen.
func (m *monitored) observe(ctx context.Context, enough func(footprint) bool) (f footprint, _ error) {
	for ; ; sleep(ctx, sampleEvery) {
		master, err := scrape(ctx, m.Master.HTTP, heapGauge, gcCounter)
		if err != nil {
			return f, err
		}
		f.masterHeap, f.collections = max(f.masterHeap, master[heapGauge]), master[gcCounter]
		var disk int64
		for i, addr := range m.slaveHTTP {
			slave, err := scrape(ctx, addr, heapGauge, tableGauge, diskGauge)
			if err != nil {
				return f, err
			}
			f.slaveHeap, disk = max(f.slaveHeap, slave[heapGauge]), disk+slave[diskGauge]
			if i == 0 {
				f.table, f.fullestTable = slave[tableGauge], max(f.fullestTable, slave[tableGauge])
			}
		}
		log := filepath.Join(m.Slaves[0].Dir, "log")
		segments, _ := fs.Glob(os.DirFS(log), "*.log") // sorted; it fails only on a bad pattern
		if len(segments) == 0 {
			return f, fmt.Errorf("no log segment in %s", log)
		}
		f.sawLog(segments[0])
		if f.disk = max(f.disk, disk); enough(f) {
			return f, nil
		}
	}
}

// sawLog counts checkpoints, each of which ends by cutting the log. One cut removes several
// segments, so it may show in two samples running.
func (f *footprint) sawLog(oldest string) {
	cutting := f.oldestSegment != "" && oldest != f.oldestSegment
	if cutting && !f.cutting {
		f.checkpoints++
	}
	f.oldestSegment, f.cutting = oldest, cutting
}

// after returns a condition that holds once d has passed.
func after(d time.Duration) func(footprint) bool {
	end := time.Now().Add(d)
	return func(footprint) bool { return !time.Now().Before(end) }
}

// diskOverData prints the slaves' files over the keys and values that they hold.
func (b *bench) diskOverData(ctx context.Context, m *monitored, name string, disk int64) error {
	const most = 2.5
	status, err := m.admin.Status(ctx)
	if err != nil {
		return err
	}
	var data int64
	for _, slave := range status.Slaves {
		data += slave.Used
	}
	b.figure("peak disk use of all slaves", detailed(mebibytes(disk), []string{mebibytes(data) + " of keys and values"}))
	over := float64(disk) / float64(data)
	b.target(name, ratio(over), "under "+ratio(most), over < most)
	return nil
}

// scrape returns the named metrics of a server, which must have no labels.
func scrape(ctx context.Context, addr string, names ...string) (map[string]int64, error) {
	page, err := fetch(ctx, "http://"+addr+"/metrics")
	if err != nil {
		return nil, err
	}
	values := map[string]int64{}
	for _, name := range names {
		_, rest, _ := strings.Cut(string(page), "\n"+name+" ")
		text, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return nil, fmt.Errorf("the metrics at %s have no value for %s", addr, name)
		}
		values[name] = int64(value)
	}
	return values, nil
}

func fetch(ctx context.Context, url string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", url, resp.Status)
	}
	return io.ReadAll(resp.Body)
}
