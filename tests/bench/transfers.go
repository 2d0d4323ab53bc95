package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const openingBalance = 1000

// transfers runs the same transaction on each system: one round trip reads two
// accounts, and another writes both if neither has changed. Only commits count.
func transfers(ctx context.Context, b *bench) error {
	b.heading("transfers: between two of %s accounts, %d callers on %d connections, rounds: %d of %s",
		number(b.keys), b.callers, b.connections, b.rounds, b.duration)
	if b.keys < 2 {
		return errors.New("a transfer needs two accounts: raise -keys")
	}
	accounts := newDataset(b.keys, 0)
	accounts.value = []byte(strconv.Itoa(openingBalance))

	ours, err := b.transfersOnTandem(ctx, accounts)
	if err != nil {
		return fmt.Errorf("on Tandem: %w", err)
	}
	b.figure("Tandem: transfers/s", rounds(ours, number))
	if b.etcd == "" {
		return nil
	}
	theirs, err := b.transfersOnEtcd(ctx, accounts)
	if err != nil {
		return fmt.Errorf("on etcd: %w", err)
	}
	b.figure("etcd: transfers/s", rounds(theirs, number))
	lead := median(ours) / median(theirs)
	b.target("transfers, over etcd's", ratio(lead), "at least 3x", lead >= 3)
	return nil
}

func (b *bench) transfersOnTandem(ctx context.Context, accounts *dataset) ([]float64, error) {
	t, err := b.startTandem(ctx, harness.EvenlySpaced(3), accounts)
	if err != nil {
		return nil, err
	}
	defer harness.Kill(t.Servers()...)
	rates, err := b.throughput(ctx, func(ctx context.Context) error {
		from, to := accounts.anyPair()
		return t.kv.Transact(ctx, func(txn *client.Txn) error {
			balances, err := txn.GetMany(ctx, from, to)
			if err != nil {
				return err
			}
			less, more, err := moveOne(balances[0], balances[1])
			if err != nil {
				return err
			}
			return errors.Join(txn.Put(from, []byte(less)), txn.Put(to, []byte(more)))
		})
	})
	if err != nil {
		return nil, err
	}
	return rates, t.audit(ctx, accounts)
}

// audit checks that the transfers have neither made money nor lost it.
func (t *tandem) audit(ctx context.Context, accounts *dataset) error {
	total := 0
	for account, err := range t.kv.Scan(ctx, client.Range{}) {
		if err != nil {
			return err
		}
		balance, err := strconv.Atoi(string(account.Value))
		if err != nil {
			return err
		}
		total += balance
	}
	if want := accounts.count * openingBalance; total != want {
		return fmt.Errorf("the accounts hold %d, not %d", total, want)
	}
	return nil
}

// transfersOnEtcd talks to the leader, which spares etcd a hop.
func (b *bench) transfersOnEtcd(ctx context.Context, accounts *dataset) ([]float64, error) {
	e, err := b.startEtcd(ctx, accounts)
	if err != nil {
		return nil, err
	}
	kv, err := dialEtcd(b.connections, e.leader)
	if err != nil {
		return nil, err
	}
	defer kv.close()
	return b.throughput(ctx, func(ctx context.Context) error {
		from, to := accounts.anyPair()
		for {
			if committed, err := kv.transfer(ctx, from, to); committed || err != nil {
				return err
			}
		}
	})
}

func (c *etcdClient) transfer(ctx context.Context, from, to string) (committed bool, err error) {
	read, err := c.next().Txn(ctx).Then(clientv3.OpGet(from), clientv3.OpGet(to)).Commit()
	if err != nil {
		return false, err
	}
	payer, payee := read.Responses[0].GetResponseRange().Kvs, read.Responses[1].GetResponseRange().Kvs
	if len(payer) == 0 || len(payee) == 0 {
		return false, fmt.Errorf("%s or %s does not exist", from, to)
	}
	less, more, err := moveOne(payer[0].Value, payee[0].Value)
	if err != nil {
		return false, err
	}
	written, err := c.next().Txn(ctx).If(
		clientv3.Compare(clientv3.ModRevision(from), "=", payer[0].ModRevision),
		clientv3.Compare(clientv3.ModRevision(to), "=", payee[0].ModRevision),
	).Then(clientv3.OpPut(from, less), clientv3.OpPut(to, more)).Commit()
	return err == nil && written.Succeeded, err
}

// moveOne returns two balances after the first has paid the second.
func moveOne(from, to []byte) (less, more string, err error) {
	payer, payerErr := strconv.Atoi(string(from))
	payee, payeeErr := strconv.Atoi(string(to))
	return strconv.Itoa(payer - 1), strconv.Itoa(payee + 1), errors.Join(payerErr, payeeErr)
}

// anyPair returns two different keys.
func (d *dataset) anyPair() (string, string) {
	i := rand.IntN(d.count)
	return d.key(i), d.key((i + 1 + rand.IntN(d.count-1)) % d.count)
}
