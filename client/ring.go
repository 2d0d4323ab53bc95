package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
)

// pollInterval spaces the status requests that follow a change of the ring.
const pollInterval = 100 * time.Millisecond

// Leave has slave hand its data over and leave the ring, and returns when it has
// left and nothing is moving. Meanwhile progress, unless it is nil, is called with
// each status seen.
// It returns [ErrFailed] if too few slaves would remain, at the start or later.
//
// The wait ends early, with [ErrOutcomeUnknown], when ctx ends or no status is
// to be had for as long as the client's timeout. That does not stop the change.
func (c *KVClient) Leave(ctx context.Context, slave kvmessage.SlaveID, progress func(kvmessage.Status)) error {
	if _, err := c.call(ctx, write, &kvmessage.KVMessage{Type: kvmessage.LeaveReq, Message: slave.String()}); err != nil {
		return err
	}
	var stays bool
	err := c.follow(ctx, progress, func(status kvmessage.Status) bool {
		i := slices.IndexFunc(status.Slaves, func(s kvmessage.SlaveStatus) bool { return s.ID == slave })
		// A slave that is down may or may not still be leaving.
		stays = i >= 0 && (status.Slaves[i].State == kvmessage.SlaveReady || status.Slaves[i].State == kvmessage.SlaveCatchingUp)
		return i < 0 && !status.Moving || stays
	})
	if stays {
		return failed(fmt.Errorf("the master has called the leave off, as too few slaves would remain: add one, and ask slave %s again", slave))
	}
	return err
}

// Rebalance moves the slaves' positions to even out the records that they hold,
// and returns when the records have moved. It waits as [KVClient.Leave] does.
func (c *KVClient) Rebalance(ctx context.Context, progress func(kvmessage.Status)) (kvmessage.Rebalancing, error) {
	plan, err := ask[kvmessage.Rebalancing](ctx, c, write, &kvmessage.KVMessage{Type: kvmessage.RebalanceReq})
	if err != nil {
		return plan, err
	}
	return plan, c.follow(ctx, progress, func(status kvmessage.Status) bool { return !status.Moving })
}

// AcceptLoss gives up the last in-sync copies that slave held, so that their
// ranges serve again, and returns what that cost. It cannot be undone.
func (c *KVClient) AcceptLoss(ctx context.Context, slave kvmessage.SlaveID) (kvmessage.Loss, error) {
	return ask[kvmessage.Loss](ctx, c, write, &kvmessage.KVMessage{Type: kvmessage.AcceptLossReq, Message: slave.String()})
}

// PreviewLoss returns what AcceptLoss would cost, and changes nothing.
func (c *KVClient) PreviewLoss(ctx context.Context, slave kvmessage.SlaveID) (kvmessage.Loss, error) {
	req := kvmessage.KVMessage{Type: kvmessage.AcceptLossReq, Mode: kvmessage.ModeDryRun, Message: slave.String()}
	return ask[kvmessage.Loss](ctx, c, read, &req)
}

// follow polls the status until done accepts it. It outlasts a restart of the
// master, as the change does.
func (c *KVClient) follow(ctx context.Context, progress func(kvmessage.Status), done func(kvmessage.Status) bool) error {
	for lastSeen := time.Now(); ; {
		status, err := c.Status(ctx)
		if err == nil {
			if progress != nil {
				progress(status)
			}
			if done(status) {
				return nil
			}
			lastSeen = time.Now()
		} else if errors.Is(err, errClosed) || time.Since(lastSeen) >= c.timeout {
			return stillMoving(err)
		}
		if err := sleep(ctx, pollInterval); err != nil {
			return stillMoving(err)
		}
	}
}

func stillMoving(err error) error {
	cause := err
	if f, ok := errors.AsType[*failure](err); ok {
		cause = f.cause // a status request has failed, and the change has not
	}
	text := fmt.Sprintf("%v: the change has begun, and the status shows how it goes on: %v", ErrOutcomeUnknown, err)
	return &failure{kind: ErrOutcomeUnknown, text: text, cause: cause}
}
