package main

import (
	"fmt"
	"io"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/tandemkv/tandem/kvmessage"
)

const (
	eraseLine = "\r\x1b[K"

	// logGap spaces the lines of progress that go to a file.
	logGap = time.Second
)

// progress shows how a change of the ring goes on: on a terminal in one line
// that is redrawn, and elsewhere in a line now and then.
type progress struct {
	w        io.Writer
	terminal bool
	shown    string
	shownAt  time.Time
}

func (a *app) newProgress() *progress { return &progress{w: a.stderr, terminal: a.terminal.stderr} }

func (p *progress) update(status kvmessage.Status) {
	line := describeProgress(status)
	switch {
	case line == "", line == p.shown:
		return
	case p.terminal:
		fmt.Fprint(p.w, eraseLine, line)
	case time.Since(p.shownAt) < logGap:
		return
	default:
		fmt.Fprintln(p.w, line)
	}
	p.shown, p.shownAt = line, time.Now()
}

func (p *progress) clear() {
	if p.terminal && p.shown != "" {
		fmt.Fprint(p.w, eraseLine)
	}
}

func describeProgress(status kvmessage.Status) string {
	var sum kvmessage.Copy
	var copying int
	for _, s := range status.Slaves {
		if s.State == kvmessage.SlaveCatchingUp {
			copying++
			sum.Compared += s.Copy.Compared
			sum.Total += s.Copy.Total
			sum.Fetched += s.Copy.Fetched
		}
	}
	switch {
	case copying > 0:
		return fmt.Sprintf("copying to %s: %s", count(copying, "slave"), describeCopy(sum))
	case status.Health == kvmessage.HealthUnavailable:
		return "waiting, as the cluster is unavailable: see 'kvclient status'"
	case status.Moving:
		return "moving ranges"
	}
	return ""
}

// bar shows on a terminal how much work is done. A nil bar shows nothing.
type bar struct {
	w     io.Writer
	drawn *progressbar.ProgressBar
	total int64
	shown int64
}

// barUnit is what a bar counts.
type barUnit bool

const (
	inRecords barUnit = false
	inBytes   barUnit = true
)

// unknownTotal makes a bar that only counts.
const unknownTotal = -1

// newBar returns nil unless there is a terminal, and something to do.
func (a *app) newBar(doing string, total int64, unit barUnit) *bar {
	if !a.terminal.stderr || total == 0 {
		return nil
	}
	return &bar{w: a.stderr, total: total, drawn: progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(a.stderr),
		progressbar.OptionSetDescription(doing),
		progressbar.OptionSetWidth(20),
		progressbar.OptionShowCount(),
		progressbar.OptionShowBytes(bool(unit)),
		progressbar.OptionSetSpinnerChangeInterval(0), // or a goroutine would go on drawing
		progressbar.OptionThrottle(100*time.Millisecond),
	)}
}

// set is cheap enough to call for each record. The total may be an estimate, and be passed.
func (b *bar) set(done int64) {
	if b != nil && done != b.shown {
		b.shown = done
		_ = b.drawn.Set64(min(done, b.total)) // the work does not depend on its picture
	}
}

// Write counts bytes towards an unknown total.
func (b *bar) Write(data []byte) (int, error) {
	if b != nil {
		_ = b.drawn.Add(len(data)) // as in set
	}
	return len(data), nil
}

func (b *bar) clear() {
	if b != nil {
		fmt.Fprint(b.w, eraseLine)
	}
}
