package e2e

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

// secured is a cluster whose every door is open to TLS.
type secured struct {
	*harness.Cluster
	t         *testing.T
	tls       *tls.Config
	redis     []string // of each master
	slaveHTTP string
}

func startSecured(t *testing.T, masters int) *secured {
	t.Helper()
	slaves := harness.EvenlySpaced(2)
	slaves[0].Flags = append(slaves[0].Flags, "--http", "127.0.0.1:0")
	config := harness.Config{Secure: true, Masters: masters, Slaves: slaves, MasterFlags: []string{"--redis", "127.0.0.1:0"}}
	s := &secured{t: t, Cluster: harnesstest.Cluster(t, config), tls: &tls.Config{RootCAs: x509.NewCertPool()}}
	ca, err := os.ReadFile(s.Security.CA)
	require.NoError(t, err)
	require.True(t, s.tls.RootCAs.AppendCertsFromPEM(ca))
	for _, m := range s.Masters() {
		s.redis = append(s.redis, regexp.MustCompile(`"redis":"(.*?)"`).FindStringSubmatch(m.Log())[1])
	}
	s.slaveHTTP = regexp.MustCompile(`"http":"(.*?)"`).FindStringSubmatch(s.Slaves[0].Log())[1]
	return s
}

func (s *secured) dial(addr string) *tls.Conn {
	s.t.Helper()
	conn, err := (&tls.Dialer{Config: s.tls}).DialContext(s.t.Context(), "tcp", addr)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	require.NoError(s.t, conn.SetDeadline(time.Now().Add(harness.Patience)))
	return conn.(*tls.Conn)
}

// say sends text, half-closes, and returns all that comes back.
func (s *secured) say(addr string, text ...string) string {
	s.t.Helper()
	conn := s.dial(addr)
	_, err := io.WriteString(conn, strings.Join(text, ""))
	require.NoError(s.t, err)
	require.NoError(s.t, conn.CloseWrite())
	answer, err := io.ReadAll(conn)
	require.NoError(s.t, err)
	return string(answer)
}

func httpRequest(route, token, body string) string {
	return fmt.Sprintf("%s HTTP/1.0\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s", route, token, len(body), body)
}

// lacking returns the tokens that fall short of a role, with the HTTP status for each.
func (s *secured) lacking(needs access.Role) map[string]int {
	tokens := map[string]int{}
	if needs > access.Anyone {
		tokens[""], tokens["not-one-of-the-tokens"] = http.StatusUnauthorized, http.StatusUnauthorized
	}
	for role := access.Reader; role < needs; role++ {
		tokens[s.Security.Tokens[role.String()]] = http.StatusForbidden
	}
	return tokens
}

// declared returns the groups of each match of pattern in the source files under some globs.
func declared(t *testing.T, pattern string, globs ...string) (found [][]string) {
	t.Helper()
	for _, glob := range globs {
		paths, err := filepath.Glob("../../" + glob)
		require.NoError(t, err)
		for _, path := range slices.DeleteFunc(paths, func(p string) bool { return strings.HasSuffix(p, "_test.go") }) {
			text, err := os.ReadFile(path)
			require.NoError(t, err)
			for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
				found = append(found, match[1:])
			}
		}
	}
	require.NotEmpty(t, found, "nothing matches %s", pattern)
	return found
}

func TestEveryRequestOfEveryDoorNeedsItsRole(t *testing.T) {
	t.Parallel()
	s := startSecured(t, 2)
	admin, err := s.NewClient(s.Master.Addr)
	require.NoError(t, err)
	require.NoError(t, admin.Put(t.Context(), "k", []byte("cached")))

	s.walkMessages()
	s.walkRoutes()
	s.walkCommands()

	for _, addr := range append(s.Addrs(), s.Slaves[0].Addr) {
		login := message("auth", element("Message", s.Security.Tokens["reader"]))
		assert.Contains(t, s.say(addr, login, getreq("k")), found("k", "cached"))
	}
	for _, p := range s.Servers() {
		for _, token := range s.Security.Tokens {
			assert.NotContains(t, p.Log(), token)
		}
	}
}

func (s *secured) walkMessages() {
	key := []byte("k")
	requests := []kvmessage.KVMessage{
		{Type: kvmessage.GetReq, Key: key}, {Type: kvmessage.PutReq, Key: key, Value: key}, {Type: kvmessage.DelReq, Key: key},
		{Type: kvmessage.DelReq, Key: key, TPCOpId: "1"}, {Type: kvmessage.Commit, TPCOpId: "1"}, {Type: kvmessage.Abort, TPCOpId: "1"},
		{Type: kvmessage.Register, Message: "1"},
		{Type: kvmessage.TxnReq, Entries: []kvmessage.Entry{{Op: kvmessage.OpIfExists, Key: key}, {Op: kvmessage.OpDel, Key: key}}},
	}
	for _, name := range declared(s.t, `\bType += "(\w+)"`, "kvmessage/*.go", "internal/*/*.go") {
		if m := (kvmessage.KVMessage{Type: kvmessage.Type(name[0])}); m.Validate() == nil {
			requests = append(requests, m)
		} else {
			assert.True(s.t, slices.ContainsFunc(requests, func(r kvmessage.KVMessage) bool { return r.Type == m.Type }), "no example of %s", m.Type)
		}
	}
	for _, req := range requests {
		needs := access.ForMessage(&req)
		assert.NotEqual(s.t, access.Unlisted, needs, "the message %s has no role", req.Type)
		assert.Equal(s.t, req.Type == kvmessage.Auth, needs == access.Anyone, req.Type)
		req.ID = "7"
		for token := range s.lacking(needs) {
			var login string
			if token != "" {
				login = message("auth", element("Message", token))
			}
			for _, addr := range append(s.Addrs(), s.Slaves[0].Addr) {
				assert.Contains(s.t, s.say(addr, login, string(req.Append(nil))), `id="7" code="denied"`, req.Type)
			}
		}
	}
}

func (s *secured) walkRoutes() {
	refused := func(addr, route, body string, needs access.Role) {
		assert.NotEqual(s.t, access.Unlisted, needs, "%s %s has no role", route, body)
		for token, status := range s.lacking(needs) {
			assert.Contains(s.t, s.say(addr, httpRequest(route, token, body)), fmt.Sprint("HTTP/1.0 ", status), route+body)
		}
	}
	for _, m := range s.Masters() {
		for _, pattern := range declared(s.t, `"(/[^"]*)"`, "master/internal/httpdoor/routes.go") {
			path := regexp.MustCompile(`\{.*\}`).ReplaceAllString(pattern[0], "1")
			allowed := regexp.MustCompile(`Allow: (.*)\r`).FindStringSubmatch(s.say(m.HTTP, httpRequest("OPTIONS "+path, "", "")))
			require.NotEmpty(s.t, allowed, path)
			for method := range strings.SplitSeq(allowed[1], ", ") {
				refused(m.HTTP, method+" "+path, "", access.ForRoute(method, pattern[0]))
			}
		}
		for _, name := range declared(s.t, `(?:case|,) "(\w+)"(?::|, "(\w+)":)`, "master/internal/httpdoor/jsonrpc.go") {
			for _, method := range slices.DeleteFunc(name, func(n string) bool { return n == "" }) {
				refused(m.HTTP, "POST /jsonrpc", `{"method":"`+method+`"}`, access.ForMethod(method))
			}
		}
		refused(m.HTTP, "POST /jsonrpc", `{"method":"req_list","params":[[{"delete":"k"},{"commit":"commit"}]]}`, access.Writer)
		assert.Contains(s.t, s.say(m.HTTP, httpRequest("GET /v1/kv/k", s.Security.Tokens["reader"], "")), "cached")
		assert.Contains(s.t, s.say(m.HTTP, httpRequest("GET /healthz", "", "")), "200 OK")
	}
	for _, route := range declared(s.t, `Handle(?:Func)?\("(\w+) (.*?)"`, "slave/*.go") {
		refused(s.slaveHTTP, route[0]+" "+route[1], "", access.ForRoute(route[0], route[1]))
	}
}

func (s *secured) walkCommands() {
	for _, cmd := range declared(s.t, `name: "(.*?)", arity: -?(\d+)(.*)`, "master/internal/redisdoor/*.go") {
		needs := access.ForCommand(cmd[0])
		assert.NotEqual(s.t, access.Unlisted, needs, "the command %s has no role", cmd[0])
		assert.Equal(s.t, strings.Contains(cmd[2], "writes"), needs >= access.Writer, cmd[0])
		if cmd[2] == "}," { // it only has subcommands
			continue
		}
		words := strings.Split(cmd[0], "|")
		for fmt.Sprint(len(words)) != cmd[1] {
			words = append(words, "k")
		}
		for token, status := range s.lacking(needs) {
			want := map[int]string{http.StatusUnauthorized: "NOAUTH Authentication required.", http.StatusForbidden: "-NOPERM "}[status]
			for _, addr := range s.redis {
				assert.Contains(s.t, s.say(addr, "AUTH ", token, "\r\n", strings.Join(words, " "), "\r\n"), want, cmd[0])
			}
		}
	}
	for _, addr := range s.redis {
		assert.Regexp(s.t, `(?s)^-NOAUTH HELLO.*-WRONGPASS.*cached`,
			s.say(addr, "HELLO 3\r\nAUTH wrong\r\nHELLO 3 AUTH default ", s.Security.Tokens["reader"], "\r\nGET k\r\n"))
	}
}

func TestReloadRevokesATokenOnOpenConnectionsAndSurvivesABadFile(t *testing.T) {
	t.Parallel()
	s := startSecured(t, 1)
	token := s.Security.Tokens["writer"]
	writer, err := s.NewClient(s.Master.Addr, client.WithToken(token))
	require.NoError(t, err)
	require.NoError(t, writer.Put(t.Context(), "k", nil))
	open := func(addr, text string) io.Reader {
		conn := s.dial(addr)
		_, err := io.WriteString(conn, text)
		require.NoError(t, err)
		replies := bufio.NewReader(conn)
		line, err := replies.ReadString('\n')
		require.NoError(t, err)
		require.Contains(t, line, "OK")
		return replies
	}
	watch := open(s.Master.HTTP, httpRequest("GET /v1/watch", token, ""))
	subscriber := open(s.redis[0], "AUTH "+token+"\r\nSUBSCRIBE news\r\n")
	reload := func(tokens, logged string) {
		require.NoError(t, os.WriteFile(filepath.Join(s.Security.Dir, "tokens"), []byte(tokens), 0o600))
		require.NoError(t, s.Master.Signal(syscall.SIGHUP))
		_, err := s.Master.WaitForLine(t.Context(), logged)
		require.NoError(t, err)
	}

	reload(token+" writer\n", "keeping the old")
	require.NoError(t, writer.Put(t.Context(), "k", nil))
	assert.NotContains(t, s.Master.Log(), token)

	reload("admin "+s.Security.Tokens["admin"], "reloaded")
	_, err = writer.Get(t.Context(), "k")
	require.ErrorIs(t, err, client.ErrDenied)
	s.say(s.redis[0], "AUTH ", s.Security.Tokens["admin"], "\r\nSET k secret\r\nPUBLISH news secret\r\n")
	for _, stream := range []io.Reader{watch, subscriber} {
		rest, err := io.ReadAll(stream)
		require.NoError(t, err)
		assert.NotContains(t, string(rest), "secret")
	}
}

func TestMismatchedSecurityNamesItsCause(t *testing.T) {
	t.Parallel()
	s, other := startSecured(t, 1), harnesstest.Sandbox(t)
	plain, err := other.NewSlave(t.Context(), "plain", "--master", s.Master.Registration)
	require.NoError(t, err)
	require.NoError(t, plain.Start(t.Context()))
	_, err = plain.WaitForLine(t.Context(), "with --secure too")
	require.NoError(t, err)
	require.NoError(t, other.Secure(t.Context()))
	foreign, err := other.NewSlave(t.Context(), "foreign", "--master", s.Master.Registration)
	require.NoError(t, err)
	require.NoError(t, foreign.Start(t.Context()))
	_, err = foreign.WaitForLine(t.Context(), "another authority")
	require.NoError(t, err)

	renamed := s.tls.Clone()
	renamed.ServerName = "db9"
	for cause, try := range map[string]struct {
		addr    string
		options []client.Option
	}{
		"takes only TLS":    {s.Master.Addr, nil},
		"speaks plain text": {plain.Addr, []client.Option{client.WithTLS(s.tls)}},
		"another authority": {foreign.Addr, []client.Option{client.WithTLS(s.tls)}},
		"is not for db9":    {s.Master.Addr, []client.Option{client.WithTLS(renamed)}},
	} {
		kv, err := client.New([]string{try.addr}, try.options...)
		require.NoError(t, err)
		err = kv.Put(t.Context(), "k", nil)
		require.ErrorIs(t, err, client.ErrFailed)
		require.ErrorContains(t, err, cause)
		require.NoError(t, kv.Close())
	}
	_, err = io.ReadAll(s.dial(s.Master.Registration))
	require.ErrorContains(t, err, "certificate required")

	for args, want := range map[string]string{
		"master --dir d --redis :0":         "--insecure",
		"slave --dir d --listen :0":         "--insecure",
		"recover --dir d --registration :0": "--insecure",
		"secure-init secure localhost":      "exists",
	} {
		result, err := s.Run(t.Context(), harness.Command{Program: s.Tandem, Args: strings.Fields(args)})
		require.NoError(t, err)
		assert.Equal(t, map[string]int{"--insecure": 2, "exists": 1}[want], result.Status, args)
		assert.Contains(t, result.Stderr, want)
	}
}
