package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

type httpReply struct {
	status int
	header http.Header
	body   string
}

// web sends one request. Its header is names and values in turn.
func (c *cluster) web(method, target, body string, header ...string) httpReply {
	c.t.Helper()
	req, err := http.NewRequestWithContext(c.t.Context(), method, "http://"+c.Master.HTTP+target, strings.NewReader(body))
	require.NoError(c.t, err)
	for field := range slices.Chunk(header, 2) {
		req.Header.Add(field[0], field[1])
	}
	req.Host, req.Close = req.Header.Get("Host"), true
	resp, err := http.DefaultTransport.RoundTrip(req) // which follows no redirect
	require.NoError(c.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	require.NoError(c.t, err)
	return httpReply{resp.StatusCode, resp.Header, string(text)}
}

func (c *cluster) rest(status int, method, target, body string, header ...string) httpReply {
	c.t.Helper()
	reply := c.web(method, target, body, header...)
	require.Equal(c.t, status, reply.status, "%s %.80s %q: %s", method, target, header, reply.body)
	return reply
}

// rpc calls a method as Scalaris's clients do, and returns the result.
func (c *cluster) rpc(method string, params ...string) string {
	c.t.Helper()
	call := fmt.Sprintf(`{"version":"1.1","method":%q,"params":[%s],"id":0}`, method, strings.Join(params, ","))
	reply := c.rest(200, "POST", "/jsonrpc.yaws", call, "Content-Type", "application/json")
	require.Equal(c.t, "application/json", reply.header.Get("Content-Type"))
	var envelope struct{ Result, ID json.RawMessage }
	require.NoError(c.t, json.Unmarshal([]byte(reply.body), &envelope))
	require.Equal(c.t, "0", string(envelope.ID))
	return string(envelope.Result)
}

func (c *cluster) reqList(params ...string) (results, translog string) {
	c.t.Helper()
	var out struct{ Results, Translog json.RawMessage }
	result := c.rpc("req_list", params...)
	require.NoError(c.t, json.Unmarshal([]byte(result), &out))
	require.NotNil(c.t, out.Results, result)
	return string(out.Results), string(out.Translog)
}

func TestScalarisExampleCommitsUnlessAKeyItReadHasChanged(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	const readBoth, committed = `[{"read":"keyA"},{"read":"keyB"}]`, `{"op":"commit","key":"ok","value":"ok"}`
	results, translog := c.reqList(`[{"write":{"keyA":"valueA"}},{"write":{"keyB":"valueB"}},{"commit":"commit"}]`)
	require.JSONEq(t, `[{"op":"write","key":"keyA","value":"valueA"},{"op":"write","key":"keyB","value":"valueB"},`+committed+`]`, results)
	results, translog = c.reqList(translog, readBoth)
	require.JSONEq(t, `[{"op":"read","key":"keyA","value":"valueA"},{"op":"read","key":"keyB","value":"valueB"}]`, results)

	c.restartMaster()
	results, _ = c.reqList(translog, `[{"write":{"keyA":"valueA2"}},{"commit":"commit"}]`)
	require.JSONEq(t, `[{"op":"write","key":"keyA","value":"valueA2"},`+committed+`]`, results)

	_, translog = c.reqList(readBoth)
	require.Equal(t, `"ok"`, c.rpc("write", `"keyB"`, `"between"`))
	const again = `[{"write":{"keyA":"valueA3"}},{"commit":"commit"}]`
	results, _ = c.reqList(translog, again)
	require.JSONEq(t, `[{"op":"write","key":"keyA","value":"valueA3"},{"op":"commit","key":"fail","value":"fail","fail":"abort"}]`, results)

	require.Contains(t, c.rpc("req_list", translog[:30]+translog[31:], again), "damaged")
	require.Contains(t, startSteady(t, 2).rpc("req_list", translog, again), "foreign")
	c.requireHeld(records{"keyA": []byte("valueA2"), "keyB": []byte("between")})
}

func TestJSONRPCMethodsAnswerAsScalarisDoes(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	for _, step := range [][3]string{
		{"read", `"k"`, `{"failure":"not_found"}`},
		{"test_and_set", `"k","any",""`, `"ok"`},
		{"read", `"k"`, `""`},
		{"test_and_set", `"k","other","v"`, `{"failure":"key_changed","value":""}`},
		{"test_and_set", `"k","","\u0000<\ud83d\ude00"`, `"ok"`},
		{"read", `"k"`, `"\u0000<😀"`},
		{"delete", `"k"`, `{"ok":2,"results":["ok","ok"]}`},
		{"delete", `"k"`, `{"ok":0,"results":["undef","undef"]}`},
		{"req_list", `[]`, `{"results":[],"translog":[]}`},
		{"nop", `1,{}`, `"ok"`},
		{"notify", `"topic","content"`, `"ok"`},
		{"range_read", ``, `{"failure":"unknownreq"}`},
	} {
		require.JSONEq(t, step[2], c.rpc(step[0], step[1]), step)
	}
	require.JSONEq(t, `{"result":"ok","id":null}`, c.rest(200, "POST", "/jsonrpc", `{"method":"nop"}`).body)

	escaped := `"` + strings.Repeat(`\u0001`, 4<<20) + `"`
	require.Equal(t, `"ok"`, c.rpc("test_and_set", `"largest"`, escaped, escaped))
}

func TestBadJSONRPCNamesItsCauseAndChangesNothing(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, "--max-value-size=8")
	want := c.write(records{"bytes": {0xff}})
	for _, bad := range [][3]string{
		{"write", `"k",1`, "the value must be a string"},
		{"write", `"k"`, "params lack the value"},
		{"write", `"k","v","w"`, "too many elements"},
		{"write", `"","v"`, "the key is empty"},
		{"write", `"k","\ud800"`, "lone surrogate"},
		{"write", `"k","123456789"`, "Oversized value"},
		{"read", `"` + strings.Repeat("k", 4<<10+1) + `"`, "Oversized key"},
		{"read", `"bytes"`, "not UTF-8"},
		{"test_and_set", `"bytes","\ufffd","v"`, "not UTF-8"},
		{"req_list", `[{"write":{"k":"v"}},{"read":"bytes"},{"commit":"commit"}]`, "not UTF-8"},
		{"req_list", `[{"write":{"k":"v"}},{"write":{"l":"123456789"}},{"commit":"commit"}]`, "Oversized value"},
		{"req_list", `[{"write":{"k":"v"}},{"read":"k"},{"commit":"commit"}]`, "twice"},
	} {
		require.Contains(t, c.rpc(bad[0], bad[1]), bad[2])
	}
	for _, body := range []string{"", `{"method":`, "{\"method\":\"write\",\"params\":[\"k\",\"\xff\"]}", strings.Repeat("[", 1<<20)} {
		require.Contains(t, c.rest(400, "POST", "/jsonrpc", body).body, "unparseable")
	}
	want["k"] = nil
	c.requireHeld(want)
}

func TestARESTKeyIsTheRestOfThePathDecodedOnce(t *testing.T) {
	t.Parallel()
	c, want := startSteady(t, 2), records{}
	for path, key := range map[string]string{
		"a//b": "a//b", "a/../b": "a/../b", "..": "..", "/": "/", "a%25b": "a%b", "a%252Fb": "a%2Fb", "a%2Fb+": "a/b+", "%00%ff%3F": "\x00\xff?",
	} {
		want[key] = []byte("<script>\xff" + path)
		c.rest(204, "PUT", "/v1/kv/"+path, string(want[key]), "Content-Type", "text/html")
		got := c.rest(200, "GET", "/v1/kv/"+path, "")
		require.Equal(t, string(want[key]), got.body)
		require.Equal(t, "application/octet-stream", got.header.Get("Content-Type"))
		require.Equal(t, "nosniff", got.header.Get("X-Content-Type-Options"))
		require.Contains(t, got.header.Get("Content-Security-Policy"), "sandbox")
	}
	c.rest(400, "PUT", "/v1/kv/", "v")
	c.rest(400, "PUT", "/v1/kv/what?now", "v")
	c.rest(413, "PUT", "/v1/kv/"+strings.Repeat("k", 4<<10+1), "v")
	c.rest(413, "PUT", "/v1/kv/k", strings.Repeat("v", 4<<20+1))
	c.rest(403, "PUT", "/v1/kv/k", "v", "Origin", "http://evil.example")
	c.rest(403, "GET", "/v1/kv", "", "Host", "evil.example")
	require.Equal(t, "DELETE, GET, HEAD, PUT", c.rest(405, "POST", "/v1/kv/k", "v").header.Get("Allow"))
	c.requireHeld(want)
}

func TestRESTConditionsAreOnTheVersion(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	const k = "/v1/kv/k"
	c.rest(412, "PUT", k, "v", "If-Match", "*")
	first := c.rest(204, "PUT", k, "", "If-None-Match", "*").header.Get("ETag")
	require.Equal(t, first, c.rest(412, "PUT", k, "v", "If-None-Match", "*").header.Get("ETag"))
	require.Empty(t, c.rest(200, "GET", k, "").body)
	c.rest(304, "GET", k, "", "If-None-Match", `"1", W/`+first)
	c.rest(412, "PUT", k, "v", "If-Match", "W/"+first)
	c.rest(400, "PUT", k, "v", "If-Match", "")
	c.rest(400, "PUT", k, "v", "If-Match", strings.Trim(first, `"`))

	second := c.rest(204, "PUT", k, "value", "If-Match", `"a,b", `+first).header.Get("ETag")
	head := c.rest(200, "HEAD", k, "", "If-None-Match", first)
	require.Equal(t, []string{second, "5"}, []string{head.header.Get("ETag"), head.header.Get("Content-Length")})
	c.rest(412, "GET", k, "", "If-Match", first)
	c.rest(412, "DELETE", k, "", "If-Match", first)
	c.rest(204, "DELETE", k, "", "If-Match", second)
	c.rest(404, "DELETE", k, "")

	c.rest(400, "PUT", k+"?ttl=0s", "v")
	c.rest(204, "PUT", k+"?ttl=20ms", "v")
	require.NoError(t, harness.Until(t.Context(), func(context.Context) error {
		if status := c.web("GET", k, "").status; status != 404 {
			return fmt.Errorf("the key has not expired: status %d", status)
		}
		return nil
	}))
}

func TestARESTListingPagesThroughAnyBytes(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	want := c.write(records{"p": {}, "p a": []byte("é"), "p\xfe": {0xff}, "p\xff": []byte("v")})
	c.write(records{"o": {}, "q": {}})
	got := records{}
	for after, more := "", true; more; {
		var page struct {
			Items []struct {
				Key, Value  string
				KeyBase64   []byte `json:"key_base64"`
				ValueBase64 []byte `json:"value_base64"`
			}
			Next       string
			NextBase64 []byte `json:"next_base64"`
		}
		require.NoError(t, json.Unmarshal([]byte(c.rest(200, "GET", "/v1/kv?prefix=p&limit=1&after="+url.QueryEscape(after), "").body), &page))
		require.LessOrEqual(t, len(page.Items), 1)
		for _, item := range page.Items {
			got[item.Key+string(item.KeyBase64)] = append([]byte(item.Value), item.ValueBase64...)
		}
		after = page.Next + string(page.NextBase64)
		more = after != ""
	}
	require.Equal(t, want, got)
	require.JSONEq(t, `{"items":[]}`, c.rest(200, "GET", "/v1/kv?prefix=p&after=z", "").body)
	require.NotContains(t, c.rest(200, "GET", "/v1/kv?keys_only=true", "").body, "value")
	c.rest(400, "GET", "/v1/kv?limit=0", "")
	require.Contains(t, c.rest(200, "GET", "/v1/status", "").body, `"replicas":2`)
	require.Contains(t, c.rest(200, "GET", "/v1/openapi.json", "").body, `"openapi"`)
}

func TestRESTKeepsUnknownApartFromFailed(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{
		Slaves: harness.EvenlySpaced(2), MasterFlags: []string{neverEvict, "--op-timeout=300ms"}, Proxied: true,
	})
	cut := c.Slaves[0].Proxy.Blackhole(harness.ToCaller)
	require.Contains(t, c.rest(504, "PUT", "/v1/kv/a", "v").body, "outcome unknown")
	cut.Heal()
	c.kill(c.Slaves[0])
	require.NotContains(t, c.rest(503, "PUT", "/v1/kv/b", "v").body, "outcome unknown")
}
