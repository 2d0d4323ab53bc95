package history

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tandemkv/tandem/client"
)

const (
	shelfPrefix = "shelf/"
	fixedPrefix = shelfPrefix + "fixed/"
)

var (
	fixed = names(fixedPrefix, 16)         // they exist throughout
	loose = names(shelfPrefix+"loose/", 3) // they come and go
)

// survey makes one ordered query, and judges the answer.
func (c Client) survey(ctx context.Context, random *rand.Rand) {
	from := random.IntN(len(fixed) - 1)
	to := from + 1 + random.IntN(len(fixed)-1-from)
	bounds := client.Range{From: fixed[from], To: fixed[to]}
	switch random.IntN(8) {
	case 0:
		c.count(ctx, client.Prefix(fixedPrefix), len(fixed))
	case 1:
		c.count(ctx, bounds, to-from)
	case 2:
		c.extreme(ctx, "first", c.store.First, bounds, fixed[from])
	case 3:
		c.extreme(ctx, "last", c.store.Last, bounds, fixed[to-1])
	case 4:
		_, _ = c.scan(ctx, client.Range{}, random.IntN(2) == 0, client.KeysOnly()) // it has judged them
	default:
		c.writeAndScan(ctx, random)
	}
}

func (c Client) count(ctx context.Context, keys client.Range, want int) {
	r := c.begin(Request{Kind: Query, Key: fmt.Sprint("count ", keys)})
	count, err := c.store.Count(ctx, keys)
	if r = c.end(r, err); r.Outcome != Failed && count != int64(want) {
		c.history.object(r, fmt.Errorf("%d keys were counted as %d", want, count))
	}
}

func (c Client) extreme(ctx context.Context, name string, ask func(context.Context, client.Range) (client.Record, error), keys client.Range, want string) {
	r := c.begin(Request{Kind: Query, Key: fmt.Sprint(name, " ", keys)})
	record, err := ask(ctx, keys)
	if r = c.end(r, err); r.Outcome != Failed && record.Key != want {
		c.history.object(r, fmt.Errorf("the %s key is %s, and not %q", name, want, record.Key))
	}
}

// writeAndScan records what a scan shows of the key just written as a get. Nobody else
// writes that key, so the two promise the same.
func (c Client) writeAndScan(ctx context.Context, random *rand.Rand) {
	key := loose[random.IntN(len(loose))]
	switch random.IntN(3) {
	case 0:
		c.Del(ctx, key)
	case 1:
		key = fixed[random.IntN(len(fixed))]
		fallthrough
	default:
		c.Put(ctx, key, 0)
	}
	read := c.begin(Request{Kind: Get, Key: key})
	records, err := c.scan(ctx, client.Prefix(shelfPrefix), random.IntN(2) == 0)
	if i := slices.IndexFunc(records, func(r client.Record) bool { return r.Key == key }); i >= 0 {
		read.Value, err = Label(records[i].Value), nil
	} else if err == nil {
		err = client.ErrNotFound
	}
	c.end(read, err)
}

// scan is for a range that includes all the fixed keys.
func (c Client) scan(ctx context.Context, keys client.Range, reverse bool, options ...client.ScanOption) (records []client.Record, err error) {
	if reverse {
		options = append(options, client.Reverse())
	}
	r := c.begin(Request{Kind: Query, Key: fmt.Sprint("scan ", keys)})
	var seen []string
	for record, failure := range c.store.Scan(ctx, keys, options...) {
		if err = failure; err == nil {
			records, seen = append(records, record), append(seen, record.Key)
		}
	}
	r = c.end(r, err)
	if reverse {
		slices.Reverse(seen)
	}
	if wrong := judgeScan(seen, err == nil); wrong != nil {
		c.history.object(r, wrong)
	}
	return records, err
}

// judgeScan holds even a scan that broke off to its order.
func judgeScan(keys []string, complete bool) error {
	for i := 1; i < len(keys); i++ {
		if keys[i-1] >= keys[i] {
			return fmt.Errorf("a scan has %q next to %q", keys[i-1], keys[i])
		}
	}
	for _, key := range fixed {
		if _, found := slices.BinarySearch(keys, key); complete && !found {
			return fmt.Errorf("a scan lacks %s", key)
		}
	}
	return nil
}
