package main

import (
	"fmt"
	"io"
	"slices"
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

func (r *report) figure(name, value string) { r.say("  %-44s %s", name, value) }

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

func (r *report) atLeast(name string, got, least float64) {
	r.target(name, ratio(got), fmt.Sprintf("at least %gx", least), got >= least)
}

func (r *report) atMost(name string, got, most float64) {
	r.target(name, ratio(got), fmt.Sprintf("at most %gx", most), got <= most)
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

// rounds prints the median, every round, and their spread: the range over the median.
func rounds[T float64 | time.Duration](values []T, format func(T) string) string {
	var parts []string
	for _, value := range values {
		parts = append(parts, format(value))
	}
	if middle := median(values); len(values) > 1 && middle > 0 {
		parts = append(parts, "spread "+percent(float64(slices.Max(values)-slices.Min(values))/float64(middle)))
	}
	return detailed(format(median(values)), parts)
}

func detailed(figure string, parts []string) string {
	return fmt.Sprintf("%-10s (%s)", figure, strings.Join(parts, "; "))
}
