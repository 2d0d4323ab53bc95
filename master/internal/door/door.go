// Package door is all that a front door knows of the master. A door only translates:
// it holds no storage logic, and never learns of two-phase commit.
package door

import (
	"context"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/journal"
)

// Store is the data. Every call checks its own limits and has its own deadline. An error
// means that nothing has changed, unless it is [kv.ErrOutcomeUnknown].
type Store interface {
	// Peek is Get for a record that is at hand. It never blocks.
	Peek(key kv.Key) (kv.Record, bool)
	// Get returns a key's record, which does not exist if the key is absent.
	Get(ctx context.Context, key kv.Key) (kv.Record, error)
	// GetMany is Get for each key, within the bounds of one operation.
	GetMany(ctx context.Context, keys []kv.Key) ([]kv.Record, error)
	// Commit returns the version of the first update. The others follow one by one.
	Commit(ctx context.Context, txn kv.Txn) (kv.Stamp, error)
	Scan(ctx context.Context, q kvmessage.Query) (kv.Page, error)
	Count(ctx context.Context, q kvmessage.Query) (int64, error)
}

// Feed is the committed changes.
type Feed interface {
	// Watch returns those under a prefix that follow a cursor, and waits up to a second for
	// some. With a zero cursor it returns none, at once, and the cursor of the present.
	Watch(ctx context.Context, prefix kv.Key, cursor kv.Stamp) (kv.Changes, error)
}

// Listener is a subscriber that is connected to this master.
type Listener interface {
	// Hear reports whether it has taken a message. It must not block, and may still be
	// called just after Ignore.
	Hear(topic, content string) bool
}

// Topics is publishing to webhooks and listeners.
type Topics interface {
	// Publish does not wait for delivery.
	Publish(ctx context.Context, topic, content string) error
	// Broadcast is Publish for any bytes, unless the topic has a webhook, which takes only
	// UTF-8. It returns how many subscribers there were.
	Broadcast(ctx context.Context, topic, content string) (int, error)
	// Listen lasts until Ignore, through this master's later terms too.
	Listen(topic string, l Listener)
	Ignore(topic string, l Listener)
	Subscribe(ctx context.Context, topic, url string) error
	// Unsubscribe returns [kv.ErrNotFound] if there is no such subscription.
	Unsubscribe(ctx context.Context, topic, url string) error
	// Subscribers returns a list that is not nil.
	Subscribers(ctx context.Context, topic string) ([]string, error)
}

// Cluster is what an operator can ask.
type Cluster interface {
	Status(ctx context.Context) kvmessage.Status
	// Ready returns why some range cannot take writes, if one cannot. It asks no slave.
	Ready() error
	Events() []journal.Event
	Locate(key kv.Key) (kvmessage.Location, error)
	Verify(ctx context.Context, after kv.Key) (kvmessage.Verification, error)
	IgnoreNext(ctx context.Context, slave uint64) error
	Leave(ctx context.Context, slave uint64) error
	Rebalance(ctx context.Context) (kvmessage.Rebalancing, error)
	AcceptLoss(ctx context.Context, slave uint64, dryRun bool) (kvmessage.Loss, error)
}

// Backups is taking snapshots of the whole cluster, and loading them. Keys have their spaces.
type Backups interface {
	OpenSnapshot(ctx context.Context) (kvmessage.Snapshot, error)
	ReadSnapshot(ctx context.Context, at kvmessage.SnapshotCursor) (kv.Page, error)
	CloseSnapshot(ctx context.Context, snapshot kvmessage.Snapshot)

	BeginRestore(ctx context.Context, r kvmessage.Restoration) error
	Restore(ctx context.Context, r kvmessage.Restoration, records []kv.Write) error
	EndRestore(ctx context.Context, r kvmessage.Restoration) error
}

// Master is what is behind a door during one term. A door asks for it anew for each request.
type Master struct {
	ID string // the cluster's random identity
	Store
	Feed
	Topics
	Cluster
	Backups
}

// Way is where requests go at present.
type Way struct {
	Master *Master         // nil on a standby, whose doors pass requests on
	Leader link.Master     // to this one
	Life   context.Context // ends when the way has changed
}

// Find returns the way. It waits a moment for an election, and then says why no master leads.
type Find func(context.Context) (Way, error)
