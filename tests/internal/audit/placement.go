package audit

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/history"
)

// Replicas returns the slaves on which a healthy cluster keeps key, the primary
// first. It follows the manual, and shares no code with the product.
func Replicas(status kvmessage.Status, key string) (ids []kvmessage.SlaveID) {
	sum := md5.Sum([]byte(key))
	free := slices.DeleteFunc(slices.Clone(status.Slaves), func(s kvmessage.SlaveStatus) bool { return s.State != kvmessage.SlaveReady })
	for i := range min(status.Replicas, len(free)) {
		start := binary.BigEndian.Uint64(sum[:])
		if status.Placement == "symmetric" {
			step, _ := bits.Div64(uint64(i), 0, uint64(status.Replicas))
			start += step
		}
		// The differences wrap round, as the ring does.
		slices.SortFunc(free, func(a, b kvmessage.SlaveStatus) int { return cmp.Compare(a.Position-start, b.Position-start) })
		ids, free = append(ids, free[0].ID), free[1:]
	}
	return ids
}

// locate waits until each slave holds its keys and no others. A former holder drops
// its copies in its own time.
func (a *auditor) locate(ctx context.Context) error {
	var complaint error
	err := Until(ctx, func() error {
		if err := a.settle(ctx); err != nil {
			return err
		}
		for _, s := range a.status.Slaves {
			if complaint = a.inspect(ctx, s); errors.Is(complaint, errWrongCopy) {
				return a.still(ctx)
			} else if complaint != nil {
				return complaint
			}
		}
		return nil
	})
	return cmp.Or(err, complaint)
}

// still returns an error if the ring is no longer the one that the slaves were held to,
// as when an automatic rebalance has begun.
func (a *auditor) still(ctx context.Context) error {
	now, err := a.master.Status(ctx)
	if err == nil && now.Epoch != a.status.Epoch {
		return fmt.Errorf("the ring has gone from epoch %d to %d", a.status.Epoch, now.Epoch)
	}
	return err
}

var errWrongCopy = errors.New("a replica differs from what the master serves")

func (a *auditor) inspect(ctx context.Context, s kvmessage.SlaveStatus) error {
	if s.State != kvmessage.SlaveReady {
		return nil
	}
	slave, err := client.New([]string{s.Addr}, a.Options...)
	if err != nil {
		return err
	}
	defer slave.Close()

	var held int64
	for _, key := range a.keys {
		var label string
		if value, err := slave.GetLocal(ctx, key); err == nil {
			label = history.Label(value)
			held++
		} else if !errors.Is(err, client.ErrNotFound) {
			return fmt.Errorf("slave %v cannot read %s: %w", s.ID, key, err)
		}
		switch replica := slices.Contains(Replicas(a.status, key), s.ID); {
		case replica && label != a.values[key]:
			return fmt.Errorf("%w: %s is %q on slave %v, and not %q", errWrongCopy, key, label, s.ID, a.values[key])
		case !replica && label != "":
			return fmt.Errorf("slave %v still holds %s", s.ID, key)
		}
	}
	if s.Keys != held {
		return fmt.Errorf("slave %v counts %d keys, and has %d", s.ID, s.Keys, held)
	}
	return nil
}
