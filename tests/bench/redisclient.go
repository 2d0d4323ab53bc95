package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/outbox"
)

// redisClient is a [store] at any server of RESP2. Like Tandem's own client, it pipelines
// its callers' requests on a few connections, and has those that come together share a write.
type redisClient struct {
	conns   []*redisConn
	next    atomic.Uint64
	readers sync.WaitGroup
}

// dialRedis returns a client whose calls fail once ctx has ended.
func dialRedis(ctx context.Context, connections int, addr string) (*redisClient, error) {
	r := new(redisClient)
	for range connections {
		nc, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			r.close()
			return nil, err
		}
		c := &redisConn{nc: nc, out: outbox.New(nc)}
		r.conns = append(r.conns, c)
		r.readers.Go(func() {
			defer context.AfterFunc(ctx, func() { nc.Close() })()
			c.readReplies()
		})
	}
	return r, nil
}

func (r *redisClient) close() {
	for _, c := range r.conns {
		c.nc.Close()
		c.out.Stop()
	}
	r.readers.Wait()
}

func (r *redisClient) Put(_ context.Context, key string, value []byte, _ ...client.WriteOption) error {
	_, err := r.do([]byte("SET"), []byte(key), value)
	return err
}

func (r *redisClient) Get(_ context.Context, key string) ([]byte, error) {
	return r.do([]byte("GET"), []byte(key))
}

// do runs a command whose reply is not an array. Only a bulk string is returned.
func (r *redisClient) do(args ...[]byte) ([]byte, error) {
	answer := make(chan redisReply, 1)
	conn := r.conns[r.next.Load()%uint64(len(r.conns))]
	if !conn.out.Gathering() {
		conn = r.conns[r.next.Add(1)%uint64(len(r.conns))]
	}
	conn.send(args, answer)
	reply := <-answer
	return reply.value, reply.err
}

type redisReply struct {
	value []byte
	err   error
}

type redisConn struct {
	nc  net.Conn
	out *outbox.Outbox

	mu      sync.Mutex
	encoded []byte
	waiting []chan<- redisReply // in the order of the requests
	broken  error
}

func (c *redisConn) send(args [][]byte, answer chan<- redisReply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.broken != nil {
		answer <- redisReply{err: c.broken}
		return
	}
	c.encoded = appendLength(c.encoded[:0], '*', len(args))
	for _, arg := range args {
		c.encoded = append(append(appendLength(c.encoded, '$', len(arg)), arg...), "\r\n"...)
	}
	c.waiting = append(c.waiting, answer)
	c.out.QueueBytes(c.encoded)
	c.out.Flush()
}

func appendLength(to []byte, kind byte, n int) []byte {
	return append(strconv.AppendInt(append(to, kind), int64(n), 10), "\r\n"...)
}

func (c *redisConn) readReplies() {
	for in := bufio.NewReaderSize(c.nc, 64<<10); ; {
		if !c.deliver(readRedisReply(in)) {
			return
		}
	}
}

// deliver answers the oldest request, or all of them if the connection has failed.
func (c *redisConn) deliver(reply redisReply, err error) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && len(c.waiting) > 0 {
		c.waiting[0] <- reply
		c.waiting = c.waiting[1:]
		return true
	}
	c.broken = errors.Join(errors.New("the Redis connection has ended"), err, reply.err)
	for _, answer := range c.waiting {
		answer <- redisReply{err: c.broken}
	}
	return false
}

func readRedisReply(in *bufio.Reader) (redisReply, error) {
	line, err := in.ReadSlice('\n')
	if err != nil {
		return redisReply{}, err
	}
	switch text := bytes.TrimSpace(line[1:]); line[0] {
	case '+', ':':
		return redisReply{}, nil
	case '-':
		return redisReply{err: errors.New(string(text))}, nil
	case '$':
		size, err := strconv.Atoi(string(text))
		if err != nil || size < 0 {
			return redisReply{err: client.ErrNotFound}, err
		}
		value := make([]byte, size+len("\r\n"))
		_, err = io.ReadFull(in, value)
		return redisReply{value: value[:size]}, err
	}
	return redisReply{}, fmt.Errorf("unexpected reply %q", line)
}
