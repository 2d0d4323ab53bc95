package host

import (
	"errors"
	"io/fs"
	"syscall"
)

// Sync makes the file's content and size durable, but not its timestamps, which
// would cost a journal commit each time.
func (f osFile) Sync() error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
		}
	}
}
