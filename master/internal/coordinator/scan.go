package coordinator

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

// countTimeout is long because a count visits every key that it counts.
const countTimeout = time.Minute

// Scan returns the first records that a query selects: as many as its limit, or as fit a
// page. It sees every write acknowledged before it began, but it is no snapshot.
func (c *Coordinator) Scan(ctx context.Context, q kvmessage.Query) (page kv.Page, err error) {
	ctx, cancel := host.WithTimeout(ctx, c.Clock, c.OpTimeout)
	defer cancel()
	limit := min(cmp.Or(max(q.Limit, 0), kv.DefaultPageKeys), kv.MaxPageKeys)
	for span, size, spare := kv.UserSpan(q), 0, 0; ; span = span.After(page.Next) {
		stretch, err := c.scanStretch(ctx, span, q.KeysOnly, min(limit-len(page.Records)+spare, kv.MaxPageKeys))
		found := len(stretch.Records)
		if err == nil {
			err = c.amend(ctx, &stretch, q.KeysOnly)
		}
		if err != nil {
			return kv.Page{}, err
		}
		spare = 4 * (found - len(stretch.Records)) // where keys have expired, more will have
		page.Records = slices.Grow(page.Records, len(stretch.Records))
		for i, w := range stretch.Records {
			page.Records, size = append(page.Records, w), size+len(w.Key)+len(w.Value)
			if full := len(page.Records) == limit || size >= kv.MaxPageBytes; full {
				if i < len(stretch.Records)-1 || stretch.Next != "" {
					stretch.Next = w.Key
				}
				page.Next = stretch.Next
				return page, nil
			}
		}
		// Most of another stretch would be fetched only to be cut off.
		if page.Next = stretch.Next; page.Next == "" || size >= kv.MaxPageBytes/2 {
			return page, nil
		}
	}
}

// scanStretch asks each source for its share of about limit records, and merges them as
// far as the shortest answer reaches.
func (c *Coordinator) scanStretch(ctx context.Context, span kv.Span, keysOnly bool, limit int) (merged kv.Page, err error) {
	pages, err := gather(ctx, c, func(ctx context.Context, from source) (kv.Page, error) {
		q, share := from.query.Over(span), from.query.Arcs.Share()
		q.KeysOnly, q.Limit, q.Bytes = keysOnly, min(limit, int(1.1*share*float64(limit))+32), int(share*kv.MaxPageBytes)+1
		return from.session.Scan(ctx, c.ReadTimeout, q)
	})
	for _, page := range pages {
		if page.Next != "" && (merged.Next == "" || span.Before(page.Next, merged.Next)) {
			merged.Next = page.Next
		}
	}
	merged.Records = merge(pages, span, merged.Next)
	return merged, err
}

// merge returns the records of pages in the order of span, as far as end if that is not empty.
func merge(pages []kv.Page, span kv.Span, end kv.Key) []kv.Write {
	total := 0
	for _, page := range pages {
		total += len(page.Records)
	}
	for merged := make([]kv.Write, 0, total); ; {
		var first *kv.Page
		for i := range pages {
			if p := &pages[i]; len(p.Records) > 0 && (first == nil || span.Before(p.Records[0].Key, first.Records[0].Key)) {
				first = p
			}
		}
		if first == nil || end != "" && span.Before(end, first.Records[0].Key) {
			return merged
		}
		merged, first.Records = append(merged, first.Records[0]), first.Records[1:]
	}
}

// amend reads again, as a get would, the records that have expired or were found damaged.
func (c *Coordinator) amend(ctx context.Context, page *kv.Page, keysOnly bool) error {
	var keys []kv.Key
	var places []int
	for i, w := range page.Records {
		if w.Version == 0 || c.expired(w.Record) {
			keys, places = append(keys, w.Key), append(places, i)
		}
	}
	err := c.readCurrent(ctx, keys, func(i int, record kv.Record) error {
		if keysOnly {
			record.Value = nil
		}
		page.Records[places[i]].Record = record
		return nil
	})
	page.Records = slices.DeleteFunc(page.Records, func(w kv.Write) bool { return w.Version == 0 })
	return err
}

// Count returns how many keys are within a query's bounds, each counted at one replica.
func (c *Coordinator) Count(ctx context.Context, q kvmessage.Query) (total int64, err error) {
	ctx, cancel := host.WithTimeout(ctx, c.Clock, max(countTimeout, c.OpTimeout))
	defer cancel()
	censuses, err := gather(ctx, c, func(ctx context.Context, from source) (*ring.Census, error) {
		from.query = from.query.Over(kv.UserSpan(q))
		if err := c.sweep(ctx, from); err != nil {
			return nil, err
		}
		return from.session.Census(ctx, countTimeout, from.query)
	})
	for _, census := range censuses {
		total += census.Total()
	}
	return total, err
}
