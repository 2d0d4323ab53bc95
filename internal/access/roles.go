package access

import (
	"slices"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

// What each request needs, door by door. One that is not here is refused to everyone.

var messages = map[kvmessage.Type]Role{
	kvmessage.Auth: Anyone,

	kvmessage.GetReq: Reader, kvmessage.ReadReq: Reader, kvmessage.ScanReq: Reader, kvmessage.CountReq: Reader,
	kvmessage.WatchReq: Reader, kvmessage.StatusReq: Reader, kvmessage.LeaderReq: Reader, kvmessage.LocateReq: Reader,
	kvmessage.FingersReq: Reader, kvmessage.VerifyReq: Reader,

	kvmessage.PutReq: Writer, kvmessage.DelReq: Writer, kvmessage.TxnReq: Writer, kvmessage.PublishReq: Writer,

	kvmessage.IgnoreNext: Admin, kvmessage.LeaveReq: Admin, kvmessage.RebalanceReq: Admin, kvmessage.AcceptLossReq: Admin,
	kvmessage.SubscribeReq: Admin, kvmessage.UnsubscribeReq: Admin, kvmessage.SubscribersReq: Admin,
	kvmessage.BackupReq: Admin, kvmessage.BackupPageReq: Admin, kvmessage.BackupEndReq: Admin,
	kvmessage.RestoreReq: Admin, kvmessage.RestoreBatchReq: Admin, kvmessage.RestoreEndReq: Admin,
	kvmessage.Commit: Admin, kvmessage.Abort: Admin,

	kvmessage.Register: Node, link.Join: Node, link.HelloReq: Node, link.Identify: Node, link.Recall: Node, link.Summon: Node,
	link.Fetch: Node, link.Walk: Node, link.List: Node, link.CensusReq: Node, link.ExpiringReq: Node, link.UsageReq: Node,
	link.Prepare: Node, link.Install: Node, link.NewRing: Node, link.Ping: Node, link.Pong: Node,
	link.CutReq: Node, link.CutPage: Node, link.CutEnd: Node,
	link.Expect: Node, link.Probe: Node, link.Route: Node,
	kvmessage.Resp: Node, kvmessage.Ready: Node, kvmessage.Ack: Node,
}

// routes is for the master's HTTP port and a slave's. Probes have no token to show, so
// health and readiness need none.
var routes = map[string]Role{
	"GET /healthz": Anyone, "GET /readyz": Anyone, "GET /": Anyone, "GET /console/{name}": Anyone, "GET /v1/openapi.json": Anyone,

	"GET /v1/kv/{key}": Reader, "GET /v1/kv": Reader, "GET /v1/watch": Reader,
	"GET /v1/status": Reader, "GET /v1/locate": Reader, "GET /v1/events": Reader, "GET /metrics": Reader,
	"POST /jsonrpc": Reader, "POST /jsonrpc.yaws": Reader, // and then what the method needs

	"PUT /v1/kv/{key}": Writer, "DELETE /v1/kv/{key}": Writer,

	"POST /v1/slaves/{id}/ignore-next": Admin, "POST /v1/slaves/{id}/leave": Admin,
}

// methods is for JSON-RPC. A request list that writes needs what "write" does too.
var methods = map[string]Role{
	"nop": Reader, "notify": Reader, "read": Reader, "req_list": Reader,
	"write": Writer, "delete": Writer, "test_and_set": Writer, "publish": Writer,
	"subscribe": Admin, "unsubscribe": Admin, "get_subscribers": Admin,
}

// commands is for Redis. Its SUBSCRIBE only listens, and sets up no webhook.
var commands = map[string]Role{
	"auth": Anyone, "hello": Anyone, "quit": Anyone,

	"get": Reader, "mget": Reader, "exists": Reader, "strlen": Reader, "type": Reader, "ttl": Reader, "pttl": Reader,
	"scan": Reader, "keys": Reader, "dbsize": Reader, "subscribe": Reader, "unsubscribe": Reader,
	"multi": Reader, "exec": Reader, "discard": Reader, "watch": Reader, "unwatch": Reader,
	"ping": Reader, "echo": Reader, "select": Reader, "info": Reader, "config": Reader, "config|get": Reader,
	"client": Reader, "client|setname": Reader, "client|getname": Reader, "client|setinfo": Reader,
	"command": Reader, "command|count": Reader, "command|info": Reader,

	"set": Writer, "setex": Writer, "psetex": Writer, "setnx": Writer, "mset": Writer, "msetnx": Writer,
	"getset": Writer, "getdel": Writer, "del": Writer, "unlink": Writer, "append": Writer, "rename": Writer,
	"incr": Writer, "incrby": Writer, "decr": Writer, "decrby": Writer, "publish": Writer,
	"expire": Writer, "pexpire": Writer, "expireat": Writer, "pexpireat": Writer, "persist": Writer,
}

// ForCommand returns the role that a Redis command needs. A subcommand is named as "config|get".
func ForCommand(name string) Role { return commands[name] }

// ForMessage returns the role that a KVMessage needs.
func ForMessage(req *kvmessage.KVMessage) Role {
	switch role := messages[req.Type]; {
	case role == Writer && req.TPCOpId != "": // a phase of two-phase commit, for a bare participant
		return messages[kvmessage.Commit]
	case req.Type == kvmessage.TxnReq && len(req.Entries) > 0 && !slices.ContainsFunc(req.Entries, mayWrite):
		return messages[kvmessage.ReadReq]
	default:
		return role
	}
}

func mayWrite(e kvmessage.Entry) bool {
	return e.Op != kvmessage.OpIfVersion && e.Op != kvmessage.OpIfValue && e.Op != kvmessage.OpIfExists && e.Op != kvmessage.OpPrevious
}

// ForRoute returns the role that an HTTP method needs on a route, given by its pattern.
func ForRoute(method, pattern string) Role {
	if method == "HEAD" {
		method = "GET"
	}
	return routes[method+" "+pattern]
}

// ForMethod returns the role that a method of JSON-RPC needs.
func ForMethod(name string) Role { return methods[name] }
