package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const (
	etcdMembers = 3
	etcdQuota   = "8589934592" // every revision is kept, and must not fill it

	etcdBatchKeys = 128 // the most that it takes in a transaction
)

type etcdMember struct {
	*harness.Process
	clientURL, peerURL string
}

// etcd is a running cluster that holds a dataset.
type etcd struct {
	leader    etcdMember
	followers []etcdMember
}

func (b *bench) startEtcd(ctx context.Context, data *dataset) (*etcd, error) {
	members, err := b.startEtcdMembers(ctx)
	if err != nil {
		return nil, err
	}
	kv, err := dialEtcd(len(members), members...)
	if err != nil {
		return nil, err
	}
	defer kv.close()
	if _, err := kv.findLeader(ctx); err != nil {
		return nil, err
	}
	if err := kv.fill(ctx, data); err != nil {
		return nil, fmt.Errorf("loading etcd: %w", err)
	}
	// Loading may have caused an election.
	i, err := kv.findLeader(ctx)
	if err != nil {
		return nil, err
	}
	return &etcd{leader: members[i], followers: slices.Concat(members[:i], members[i+1:])}, nil
}

func (b *bench) startEtcdMembers(ctx context.Context) ([]etcdMember, error) {
	members := make([]etcdMember, etcdMembers)
	var peers []string
	for i := range members {
		m := &members[i]
		for _, url := range []*string{&m.clientURL, &m.peerURL} {
			addr, err := b.sandbox.ReserveAddr(ctx)
			if err != nil {
				return nil, err
			}
			*url = "http://" + addr
		}
		m.Process = b.sandbox.NewProcess(fmt.Sprintf("etcd%d", i+1), b.etcd)
		peers = append(peers, m.Name+"="+m.peerURL)
	}
	for _, m := range members {
		m.Args = []string{
			"--name", m.Name, "--data-dir", b.sandbox.Path(m.Name),
			"--listen-client-urls", m.clientURL, "--advertise-client-urls", m.clientURL,
			"--listen-peer-urls", m.peerURL, "--initial-advertise-peer-urls", m.peerURL,
			"--initial-cluster", strings.Join(peers, ","),
			"--quota-backend-bytes", etcdQuota, "--logger", "zap", "--log-level", "error",
		}
		if err := m.Start(); err != nil {
			return nil, err
		}
	}
	return members, nil
}

func (e *etcd) servers() []*harness.Process {
	servers := []*harness.Process{e.leader.Process}
	for _, m := range e.followers {
		servers = append(servers, m.Process)
	}
	return servers
}

// etcdClient uses its connections in turn. Its gets are linearizable, like Tandem's.
type etcdClient struct {
	connections []*clientv3.Client
	turn        atomic.Uint64
}

// dialEtcd spreads n connections over the given members.
func dialEtcd(n int, members ...etcdMember) (*etcdClient, error) {
	c := new(etcdClient)
	for i := range n {
		endpoint := members[i%len(members)].clientURL
		connection, err := clientv3.New(clientv3.Config{Endpoints: []string{endpoint}, Logger: zap.NewNop()})
		if err != nil {
			c.close()
			return nil, err
		}
		c.connections = append(c.connections, connection)
	}
	return c, nil
}

func (c *etcdClient) next() *clientv3.Client {
	return c.connections[c.turn.Add(1)%uint64(len(c.connections))]
}

func (c *etcdClient) Put(ctx context.Context, key string, value []byte, _ ...client.WriteOption) error {
	_, err := c.next().Put(ctx, key, string(value))
	return err
}

func (c *etcdClient) Get(ctx context.Context, key string) ([]byte, error) {
	response, err := c.next().Get(ctx, key)
	if err != nil {
		return nil, err
	}
	if len(response.Kvs) == 0 {
		return nil, fmt.Errorf("%s does not exist", key)
	}
	return response.Kvs[0].Value, nil
}

// findLeader waits for a leader, and returns the index of the connection to it.
func (c *etcdClient) findLeader(ctx context.Context) (leader int, err error) {
	err = harness.Until(ctx, func(ctx context.Context) error {
		for i, connection := range c.connections {
			status, err := connection.Status(ctx, connection.Endpoints()[0])
			if err != nil {
				return err
			}
			if status.Leader == status.Header.MemberId {
				leader = i
				return nil
			}
		}
		return errors.New("etcd has no leader")
	})
	return leader, err
}

func (c *etcdClient) fill(ctx context.Context, data *dataset) error {
	return data.inBatches(ctx, 0, etcdBatchKeys, func(ctx context.Context, from, to int) error {
		var puts []clientv3.Op
		for i := from; i < to; i++ {
			puts = append(puts, clientv3.OpPut(data.key(i), string(data.valueOf(data.key(i)))))
		}
		_, err := c.next().Txn(ctx).Then(puts...).Commit()
		return err
	})
}

func (c *etcdClient) close() {
	for _, connection := range c.connections {
		connection.Close()
	}
}
