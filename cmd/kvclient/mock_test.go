package main

import (
	"encoding/json"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/kvmessage"
)

type message = kvmessage.KVMessage

var success = message{Type: kvmessage.Resp, Message: kvmessage.Success}

func value(v string) message { return message{Type: kvmessage.Resp, Value: []byte(v)} }

func body[T any](v T) message {
	text, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return message{Type: kvmessage.Resp, Body: string(text)}
}

// scene is what surrounds one run of kvclient. The server, at TANDEM_ADDR, gives
// the replies in turn, and then hangs up on each request.
type scene struct {
	stdin    string
	terminal terminals
	replies  []message
}

type outcome struct {
	status         int
	stdout, stderr string
	requests       []message // without their ids
}

func replying(replies ...message) scene { return scene{replies: replies} }

func (s scene) run(t *testing.T, args ...string) (o outcome) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Setenv("TANDEM_ADDR", listener.Addr().String())
	var server sync.WaitGroup
	server.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			o.requests = s.serve(conn, o.requests)
		}
	})

	var stdout, stderr strings.Builder
	a := &app{stdin: strings.NewReader(s.stdin), stdout: &stdout, stderr: &stderr, terminal: s.terminal}
	o.status = a.execute(args)
	listener.Close()
	server.Wait()
	o.stdout, o.stderr = stdout.String(), stderr.String()
	return o
}

func (s scene) serve(conn net.Conn, requests []message) []message {
	defer conn.Close()
	for reader := kvmessage.NewReader(conn, 1<<20); ; {
		var req, reply message
		if reader.Read(&req) != nil {
			return requests
		}
		id := req.ID
		req.ID = ""
		if requests = append(requests, req); len(requests) > len(s.replies) {
			return requests
		}
		reply = s.replies[len(requests)-1]
		reply.ID = id
		if _, err := conn.Write(reply.Append(nil)); err != nil {
			return requests
		}
	}
}
