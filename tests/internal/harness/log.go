package harness

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
)

// LogPath returns the file that takes the process's standard output and error.
func (p *Process) LogPath() string { return p.sandbox.Path(p.Name + ".log") }

// Log returns what the process has printed in all its runs.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.LogPath()) // there is no file before the first start
	return string(log)
}

// Output returns what the process has printed in its latest run.
func (p *Process) Output() string {
	l, log := p.latest.Load(), p.Log()
	if l == nil {
		return ""
	}
	return log[min(l.logStart, int64(len(log))):]
}

// WaitForLine returns the first line of the latest run that contains text.
func (p *Process) WaitForLine(ctx context.Context, text string) (found string, err error) {
	err = Until(ctx, func(context.Context) error {
		// In this order, the last words of a process are never missed.
		running, output := p.Running(), p.Output()
		for line := range strings.Lines(output) {
			if strings.Contains(line, text) && strings.HasSuffix(line, "\n") {
				found = line
				return nil
			}
		}
		if !running {
			return hopeless{fmt.Errorf("%s ended without printing %q:\n%s", p.Name, text, output)}
		}
		return fmt.Errorf("%s has not printed %q", p.Name, text)
	})
	return found, err
}

// startListening starts a server, and returns the address that it announces.
func (p *Process) startListening(ctx context.Context, announcement string) (string, error) {
	if err := p.Start(); err != nil {
		return "", err
	}
	line, err := p.WaitForLine(ctx, announcement)
	if err != nil {
		return "", err
	}
	var event struct {
		Addr string `json:"addr"`
	}
	if err := json.Unmarshal([]byte(line), &event); err != nil {
		return "", fmt.Errorf("%s logged %q: %w", p.Name, line, err)
	}
	return event.Addr, nil
}

var crashReport = regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE).*(\n.*){0,60}`)

// crash returns the first report of Go's runtime in the log, as an error.
func (p *Process) crash() error {
	if report := crashReport.FindString(p.Log()); report != "" {
		return fmt.Errorf("%s: %s", p.Name, report)
	}
	return nil
}
