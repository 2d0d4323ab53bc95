package audit

import (
	"context"
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// awaitSweep waits until no slave has a key that was given a time to live. It asks only
// the slaves, since the master would delete what it was asked for.
func (a *auditor) awaitSweep(ctx context.Context) error {
	leases := a.history.Leases()
	if len(leases) == 0 {
		return nil
	}
	return Until(ctx, func() error {
		if err := a.settle(ctx); err != nil {
			return err
		}
		for _, s := range a.status.Slaves {
			if err := a.swept(ctx, s, leases); err != nil {
				return err
			}
		}
		return nil
	})
}

func (a *auditor) swept(ctx context.Context, s kvmessage.SlaveStatus, keys []string) error {
	if s.State != kvmessage.SlaveReady {
		return nil
	}
	slave, err := client.New([]string{s.Addr}, a.Options...)
	if err != nil {
		return err
	}
	defer slave.Close()
	for _, key := range keys {
		if _, err := slave.GetLocal(ctx, key); !errors.Is(err, client.ErrNotFound) {
			return errors.Join(fmt.Errorf("%s has not been swept from slave %v", key, s.ID), err)
		}
	}
	return nil
}
