package history

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// These keys hold numbers, and one that is absent holds zero.
var (
	accounts = names("account/", 5) // they total zero
	rivals   = names("rival/", 2)   // at most one of them is not zero
)

const counter = "counter"

func names(prefix string, count int) (keys []string) {
	for i := range count {
		keys = append(keys, fmt.Sprintf("%s%02d", prefix, i))
	}
	return keys
}

// freshNumber is Fresh for a label that also stands for n.
func (c Client) freshNumber(n int) string { return fmt.Sprintf("%d#%s", n, c.Fresh()) }

func number(label string) int {
	digits, _, _ := strings.Cut(label, "#")
	n, _ := strconv.Atoi(digits) // a label that nobody wrote is for Check to find
	return n
}

// sum adds up the numbers of keys, and says whether v has them all.
func (v Values) sum(keys ...string) (total int, complete bool) {
	for _, key := range keys {
		label, ok := v[key]
		if !ok {
			return 0, false
		}
		total += number(label)
	}
	return total, true
}

// transfer moves money between two accounts, or reads them all.
func (c Client) transfer(ctx context.Context, random *rand.Rand) {
	if random.IntN(3) == 0 {
		c.Transact(ctx, accounts, nil)
		return
	}
	two, amount := some(random, accounts, 2), 1+random.IntN(100)
	c.Transact(ctx, two, func(reads Values) Values {
		return Values{two[0]: c.freshNumber(number(reads[two[0]]) - amount), two[1]: c.freshNumber(number(reads[two[1]]) + amount)}
	})
}

// contend raises one rival if both are zero, and otherwise clears them. Two that raise
// different rivals share no write, so only the validation of reads keeps them apart.
func (c Client) contend(ctx context.Context, random *rand.Rand) {
	c.Transact(ctx, rivals, func(reads Values) Values {
		raised := slices.IndexFunc(rivals, func(key string) bool { return number(reads[key]) != 0 })
		switch {
		case raised < 0:
			return Values{rivals[random.IntN(2)]: c.freshNumber(1)}
		case random.IntN(2) == 0:
			return Values{rivals[raised]: ""}
		}
		return Values{rivals[raised]: c.freshNumber(0)}
	})
}

func (c Client) increment(ctx context.Context) {
	c.Transact(ctx, []string{counter}, func(reads Values) Values {
		return Values{counter: c.freshNumber(number(reads[counter]) + 1)}
	})
}

// checkInvariants tests what each committed transaction has read. It needs no search, and
// shares no reasoning with [Check].
func checkInvariants(requests []Request) error {
	var begun, acknowledged []int64 // the increments that may count, and those that must
	for _, r := range requests {
		if r.Writes[counter] != "" && (r.Outcome == Done || r.Outcome == Unknown) {
			if begun = append(begun, r.Call); r.Outcome == Done {
				acknowledged = append(acknowledged, r.Return)
			}
		}
	}
	slices.Sort(begun)
	slices.Sort(acknowledged)

	counted := map[int]bool{}
	for _, r := range requests {
		if r.Kind != Txn || r.Outcome != Done {
			continue
		}
		if total, _ := r.Reads.sum(accounts...); total != 0 {
			return r.blame(fmt.Errorf("the accounts total %d, and not 0", total))
		}
		if total, _ := r.Reads.sum(rivals...); total > 1 {
			return r.blame(errors.New("write skew: both rivals are raised"))
		}
		if count, read := r.Reads.sum(counter); read {
			least, _ := slices.BinarySearch(acknowledged, r.Call)
			most, _ := slices.BinarySearch(begun, r.Return)
			if count < least || count > most {
				return r.blame(fmt.Errorf("the counter is %d after %d to %d increments", count, least, most))
			}
		}
		if count, written := r.Writes.sum(counter); written {
			if counted[count] {
				return r.blame(fmt.Errorf("a lost update: two increments reached %d", count))
			}
			counted[count] = true
		}
	}
	return nil
}
