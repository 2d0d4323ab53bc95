package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// report prints findings as they are made, and keeps the score.
type report struct {
	out     io.Writer
	targets int
	missed  []string
}

func (r *report) say(format string, args ...any) { fmt.Fprintf(r.out, format+"\n", args...) }

func (r *report) heading(format string, args ...any) { r.say("\n"+format, args...) }

func (r *report) figure(name, value string) { r.say("  %-36s %s", name, value) }

// target prints a figure with what it should be, and whether it is.
func (r *report) target(name, value, wanted string, met bool) {
	r.targets++
	verdict := "met"
	if !met {
		verdict = "MISSED"
		r.missed = append(r.missed, name)
	}
	r.figure(name, fmt.Sprintf("%-10s target %s: %s", value, wanted, verdict))
}

func (r *report) summarize() {
	r.heading("%d of %d targets met", r.targets-len(r.missed), r.targets)
	if len(r.missed) > 0 {
		r.say("missed: %s", strings.Join(r.missed, "; "))
	}
}

func number[T int | int64 | float64](n T) string { return humanize.Comma(int64(n)) }

func ratio(r float64) string { return fmt.Sprintf("%.2fx", r) }

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func millis(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1000) }

func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }

func mebibytes(bytes int64) string { return number(bytes>>20) + " MiB" }
