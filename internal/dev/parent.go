package dev

import (
	"encoding/json"
	"io"
	"os"
)

// ParentFlag is the flag that tells a server that it is a child, and its name.
const ParentFlag = "dev-child"

// report is what a child tells its parent: where it listens, or why it cannot run.
type report struct {
	Addr         string `json:"addr,omitempty"`
	Registration string `json:"registration,omitempty"`
	HTTP         string `json:"http,omitempty"`
	Redis        string `json:"redis,omitempty"`
	Error        string `json:"error,omitempty"`
}

// Parent is a child's view of the process that started it.
type Parent struct{ reports *json.Encoder }

// Attach ties this process to its parent. If the parent dies, the process ends at
// once: a server loses nothing by a crash, and nobody would be left to kill it if
// a clean stop hung.
func Attach() *Parent {
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
	return &Parent{reports: json.NewEncoder(os.Stdout)}
}

// Listening reports the server's addresses. Only a master has more than the first.
func (p *Parent) Listening(addr, registration, http, redis string) {
	p.send(report{Addr: addr, Registration: registration, HTTP: http, Redis: redis})
}

// Failed reports why the server cannot run.
func (p *Parent) Failed(err error) { p.send(report{Error: err.Error()}) }

func (p *Parent) send(r report) {
	_ = p.reports.Encode(r) // fails only if the parent is gone, and then so is this process
}
