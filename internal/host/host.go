// Package host is all that a server may use of its machine: a disk, a network
// and a clock. They are parameters so that the same code runs under simulated
// faults.
package host

// Host is one server's view of its machine.
type Host struct {
	Disk  Disk
	Net   Network
	Clock Clock
}

// OrReal returns h with the real machine in place of whatever is nil.
func (h Host) OrReal() Host {
	if h.Disk == nil {
		h.Disk = osDisk{}
	}
	if h.Net == nil {
		h.Net = tcp{}
	}
	if h.Clock == nil {
		h.Clock = systemClock{}
	}
	return h
}

// ConfigError is a mistake in a server's settings, which starting again does not mend.
type ConfigError struct{ Err error }

func (e ConfigError) Error() string { return e.Err.Error() }
func (e ConfigError) Unwrap() error { return e.Err }
