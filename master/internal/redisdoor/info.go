package redisdoor

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tandemkv/tandem/internal/buildinfo"
)

// redisVersion is the Redis whose replies these are. Clients choose their commands by it.
const redisVersion = "7.0.0"

func (c *conn) info(args [][]byte) error {
	asked := func(word string) bool {
		return slices.ContainsFunc(args[1:], func(arg []byte) bool { return is(arg, word) })
	}
	all := len(args) == 1 || asked("all") || asked("default") || asked("everything")
	var sections []string
	for _, lines := range [][]string{
		{"Server", "redis_version:" + redisVersion, "redis_mode:standalone", "server_name:tandem", "tandem_version:" + buildinfo.Version()},
		{"Clients", fmt.Sprint("connected_clients:", c.connections.Load()), fmt.Sprint("maxclients:", maxConnections)},
		{"Memory", "maxmemory_policy:noeviction"},
		{"Persistence", "loading:0"},
		{"Replication", "role:master"},
		{"Cluster", "cluster_enabled:0"},
	} {
		if all || asked(lines[0]) {
			sections = append(sections, "# "+strings.Join(lines, "\r\n")+"\r\n")
		}
	}
	c.w.Text(strings.Join(sections, "\r\n"))
	return nil
}

// settings are those of the Redis that would be most like Tandem.
var settings = [][2]string{
	{"appendfsync", "always"}, {"appendonly", "yes"}, {"databases", "1"}, {"maxmemory-policy", "noeviction"}, {"save", ""},
}

func (c *conn) configGet(args [][]byte) error {
	found := slices.DeleteFunc(slices.Clone(settings), func(setting [2]string) bool {
		return !slices.ContainsFunc(args[2:], func(pattern []byte) bool { return glob(strings.ToLower(string(pattern))).matches(setting[0]) })
	})
	c.w.Map(len(found))
	for _, setting := range found {
		c.w.String(setting[0])
		c.w.String(setting[1])
	}
	return nil
}

func (c *conn) commandCount([][]byte) error {
	c.w.Int(int64(len(commands)))
	return nil
}

func (c *conn) commandList([][]byte) error {
	c.w.Array(len(commands))
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		c.describeCommand(commands[name])
	}
	return nil
}

func (c *conn) commandInfo(args [][]byte) error {
	if len(args) == 2 {
		return c.commandList(args)
	}
	c.w.Array(len(args) - 2)
	for _, name := range args[2:] {
		if cmd := named(commands, name); cmd != nil {
			c.describeCommand(cmd)
		} else {
			c.w.Null()
		}
	}
	return nil
}

func (c *conn) describeCommand(cmd *command) {
	c.w.Array(6)
	c.w.String(cmd.name)
	c.w.Int(int64(cmd.arity))
	switch {
	case cmd.access&writes != 0:
		c.w.Array(1)
		c.w.Status("write")
	case cmd.access&reads != 0:
		c.w.Array(1)
		c.w.Status("readonly")
	default:
		c.w.Array(0)
	}
	for _, n := range []int{cmd.keys.first, cmd.keys.last, cmd.keys.step} {
		c.w.Int(int64(n))
	}
}
