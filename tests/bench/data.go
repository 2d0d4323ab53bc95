package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"time"
)

const (
	dataTime   = time.Minute
	dataMemory = 200 << 20
	dataPause  = 500 * time.Millisecond

	pauseWriters = 8
	memoryPoll   = 5 * time.Millisecond
)

// dataInAndOut times kvclient's import, export, backup and restore, each a process of its own.
func dataInAndOut(ctx context.Context, b *bench) error {
	b.heading("data: %s keys, %d-byte values; from three slaves, and restored on four", number(b.ringKeys), b.valueSize)
	data, input, backup := newDataset(b.ringKeys, b.valueSize), b.sandbox.Path("input.jsonl"), b.sandbox.Path("backup.tandem")
	if err := data.writeJSONLines(input); err != nil {
		return err
	}
	if err := b.withEmptyCluster(ctx, 3, func(t *tandem) error { return b.fillAndCopy(ctx, t, data, input, backup) }); err != nil {
		return err
	}
	return b.withEmptyCluster(ctx, 4, func(t *tandem) error {
		if _, err := b.timeClient(ctx, t, "restore", backup); err != nil {
			return err
		}
		_, err := t.scanAll(ctx, data)
		return err
	})
}

func (b *bench) fillAndCopy(ctx context.Context, t *tandem, data *dataset, input, backup string) error {
	if _, err := b.timeClient(ctx, t, "import", input); err != nil {
		return err
	}
	output, err := b.timeClient(ctx, t, "export")
	if err != nil {
		return err
	}
	in, errIn := os.Stat(input)
	out, errOut := os.Stat(output)
	if err := errors.Join(errIn, errOut); err != nil {
		return err
	}
	if in.Size() != out.Size() {
		return fmt.Errorf("imported %d bytes, and exported %d", in.Size(), out.Size())
	}

	writers := startLoad(ctx, pauseWriters, data.puts(t.kv))
	_, err = b.timeClient(ctx, t, "backup", backup)
	writes := writers.stop()
	if err == nil {
		b.target("backup: longest wait of a writer", millis(writes.longest), "under "+millis(dataPause), writes.longest < dataPause)
		b.noErrors("backup: writes that failed", writes)
	}
	return err
}

// withEmptyCluster stops the cluster afterwards, so that the next has the machine to itself.
func (b *bench) withEmptyCluster(ctx context.Context, slaves int, use func(*tandem) error) error {
	return b.afresh(func(b *bench) error {
		t, err := b.loadTandem(ctx, b.cluster(slaves), newDataset(0, 0))
		if err != nil {
			return err
		}
		return use(t)
	})
}

// timeClient runs a command of kvclient, and returns the file that has its output.
func (b *bench) timeClient(ctx context.Context, t *tandem, command string, operands ...string) (output string, _ error) {
	p := t.NewProcess(command, t.KVClient, append([]string{"--addr", t.Master.Addr, command}, operands...)...)
	start := time.Now()
	if err := p.Start(); err != nil {
		return "", err
	}
	// The kernel's peak can be read only while the process lives.
	var peak int64
	for ; p.Running() && ctx.Err() == nil; sleep(ctx, memoryPoll) {
		if memory, err := p.PeakMemory(); err == nil {
			peak = memory
		}
	}
	took := time.Since(start)
	if err := p.Wait(ctx); err != nil {
		return "", fmt.Errorf("%w: see %s", err, p.LogPath())
	}
	b.target(command, seconds(took), "within "+seconds(dataTime), took <= dataTime)
	b.target(command+": peak memory of the client", mebibytes(peak), "under "+mebibytes(dataMemory), peak < dataMemory)
	return p.LogPath(), nil
}

func (d *dataset) writeJSONLines(path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(f)
	for i := range d.count {
		fmt.Fprintf(w, `{"key":"%s","value":"%s"}`+"\n", d.key(i), d.valueOf(d.key(i)))
	}
	return errors.Join(w.Flush(), f.Close())
}
