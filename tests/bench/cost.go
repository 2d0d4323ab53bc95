package main

import (
	"errors"
	"fmt"
	"time"
)

// costing is the processor time that a system's servers had used when a load began.
type costing struct {
	system
	before []time.Duration
	err    error
}

func startCosting(s system) costing {
	c := costing{system: s}
	for _, server := range s.servers {
		used, err := server.ProcessorTime()
		c.before, c.err = append(c.before, used), errors.Join(c.err, err)
	}
	return c
}

// per describes what each server has spent since on one request, given the rate of each round.
func (c costing) per(rates []float64, round time.Duration) string {
	now := startCosting(c.system)
	if err := errors.Join(c.err, now.err); err != nil {
		return "unknown: " + err.Error()
	}
	var requests, total float64
	for _, rate := range rates {
		requests += rate * round.Seconds()
	}
	var parts []string
	for i, server := range c.servers {
		micros := float64((now.before[i] - c.before[i]).Microseconds()) / requests
		total, parts = total+micros, append(parts, fmt.Sprintf("%s %.1f µs", server.Name, micros))
	}
	return detailed(fmt.Sprintf("%.1f µs", total), parts)
}
