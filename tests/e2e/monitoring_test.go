package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

func fetchPage(ctx context.Context, addr, path string) (status int, body string, _ error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+path, nil)
	if err != nil {
		return 0, "", err
	}
	req.Close = true
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		return 0, "", err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text), err
}

// awaitPage waits for an answer with this status and these words, and returns it.
func (c *cluster) awaitPage(addr, path string, want int, words string) (body string) {
	c.t.Helper()
	require.NoError(c.t, harness.Until(c.t.Context(), func(ctx context.Context) (err error) {
		var status int
		if status, body, err = fetchPage(ctx, addr, path); err == nil && (status != want || !strings.Contains(body, words)) {
			err = fmt.Errorf("%s is %d, and wanted %d with %q: %s", path, status, want, words, body)
		}
		return err
	}))
	return body
}

func sample(t *testing.T, metrics, series string) float64 {
	t.Helper()
	_, rest, found := strings.Cut(metrics, "\n"+series+" ")
	require.True(t, found, series)
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	require.NoError(t, err)
	return value
}

// startMonitored returns two slaves that each hold every key, and the first one's HTTP address.
func startMonitored(t *testing.T, flags ...string) (*cluster, string) {
	slaves := harness.EvenlySpaced(2)
	c := start(t, harness.Config{Slaves: slaves, MasterFlags: append(flags, "--fail-after", "1m")})
	addr, err := c.ReserveAddr(t.Context())
	require.NoError(t, err)
	c.Slaves[0].Args = append(c.Slaves[0].Args, "--http", addr)
	require.NoError(t, c.Slaves[0].Restart(t.Context()))
	c.awaitPage(addr, "/readyz", 200, "ok")
	c.settle()
	return c, addr
}

func TestEveryMetricOfTheAlertsAndTheManualIsExported(t *testing.T) {
	t.Parallel()
	c, slave := startMonitored(t)
	exported := c.rest(200, "GET", "/metrics", "").body + c.awaitPage(slave, "/metrics", 200, "")
	var manual string
	for _, path := range []string{"../../deploy/alerts.yml", "../../docs/monitoring.md"} {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		manual = string(text)
		names := regexp.MustCompile(`tandem_\w+`).FindAllString(manual, -1)
		require.NotEmpty(t, names)
		for _, name := range names {
			require.Regexp(t, `(?m)^(# TYPE )?`+name+`[ {]`, exported, "%s names %s", path, name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE (tandem_\w+)`).FindAllStringSubmatch(exported, -1) {
		require.Contains(t, manual, "`"+match[1]+"`")
	}
}

func TestMetricsCountWhatHappened(t *testing.T) {
	t.Parallel()
	c, slave := startMonitored(t, "--cache-size", "0")
	key := "/v1/kv/" + c.keyOn(c.Slaves[0], "k")
	c.rest(204, "PUT", key, "v")
	c.rest(412, "PUT", key, "v", "If-Match", `"1"`)
	c.rest(204, "POST", fmt.Sprintf("/v1/slaves/%v/ignore-next", c.Slaves[1].ID), "")
	c.rest(503, "PUT", key, "w")
	c.settle()
	c.rest(200, "GET", key, "")

	metrics := c.rest(200, "GET", "/metrics", "").body
	for _, outcome := range []string{"ok", "conflict", "failed"} {
		require.EqualValues(t, 1, sample(t, metrics, `tandem_requests_total{door="http",op="write",outcome="`+outcome+`"}`), outcome)
	}
	require.Contains(t, c.rest(200, "GET", "/v1/events", "").body, "IgnoreNext Error")

	metrics = c.awaitPage(slave, "/metrics", 200, "")
	for series, want := range map[string]float64{
		`operations_total{outcome="prepared"}`: 2, `operations_total{outcome="committed"}`: 1, `operations_total{outcome="aborted"}`: 1,
		"operations_in_doubt": 0, "link_up": 1, "healthy": 1,
	} {
		require.Equal(t, want, sample(t, metrics, "tandem_slave_"+series), series)
	}
	for _, series := range []string{
		`requests_total{op="read",outcome="ok"}`, "sync_duration_seconds_sum", "batch_records_sum", "table_bytes", "disk_used_bytes", "disk_free_bytes",
	} {
		require.Positive(t, sample(t, metrics, "tandem_slave_"+series), series)
	}
}

func TestReadinessFollowsTheClusterAndHealthDoesNot(t *testing.T) {
	t.Parallel()
	c, slave := startMonitored(t)
	c.rest(200, "GET", "/readyz", "")
	c.Slaves[1].Kill()
	c.awaitPage(c.Master.HTTP, "/readyz", 503, fmt.Sprintf("slave %v is down", c.Slaves[1].ID))
	c.rest(200, "GET", "/healthz", "")
	metrics := c.rest(200, "GET", "/metrics", "").body
	require.Zero(t, sample(t, metrics, "tandem_ready"))
	require.Positive(t, sample(t, metrics, "tandem_ranges_short_of_replicas"))

	c.Master.Kill()
	c.awaitPage(slave, "/readyz", 503, "no link")
	require.Zero(t, sample(t, c.awaitPage(slave, "/metrics", 200, ""), "tandem_slave_link_up"))
	c.awaitPage(slave, "/healthz", 200, "ok")

	c.revive()
	c.rest(200, "GET", "/readyz", "")
	c.awaitPage(slave, "/readyz", 200, "ok")
}

func TestTheConsolesRoutesWork(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	page := c.rest(200, "GET", "/", "")
	require.Contains(t, page.header.Get("Content-Type"), "text/html")
	require.Contains(t, page.header.Get("Content-Security-Policy"), "default-src 'self';")
	c.rest(404, "GET", "/console/../console.go", "")

	require.JSONEq(t, c.succeed("locate", "a b", "--json"), c.rest(200, "GET", "/v1/locate?key=a%20b", "").body)
	c.rest(400, "GET", "/v1/locate", "")

	c.rest(204, "PUT", "/v1/kv/k?ttl=1h", "1")
	expires := c.rest(200, "GET", "/v1/kv/k", "").header.Get("Tandem-Expires")
	require.Regexp(t, `^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$`, expires)
	c.rest(204, "PUT", "/v1/kv/k?keep_ttl=true", "2")
	require.Equal(t, expires, c.rest(200, "GET", "/v1/kv/k", "").header.Get("Tandem-Expires"))
	c.rest(400, "PUT", "/v1/kv/k?keep_ttl=true&ttl=1s", "3")
	c.rest(204, "PUT", "/v1/kv/k", "4")
	require.Empty(t, c.rest(200, "GET", "/v1/kv/k", "").header.Get("Tandem-Expires"))

	c.rest(400, "POST", "/v1/slaves/banana/leave", "")
	c.rest(404, "POST", "/v1/slaves/7/leave", "")
	c.rest(404, "POST", "/v1/slaves/7/ignore-next", "")
	leave := fmt.Sprintf("/v1/slaves/%v/leave", c.Slaves[0].ID)
	c.rest(405, "GET", leave, "")
	c.rest(403, "POST", leave, "", "Origin", "http://other.example")
	c.rest(204, "POST", leave, "")
	require.NoError(t, c.Slaves[0].Wait(t.Context()))
}

func TestJSONRPCKeepsSubscriptions(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, "--webhook-allow", "127.0.0.0/8")
	url := fmt.Sprintf(`"http://%s/jsonrpc"`, c.Master.HTTP)
	for _, step := range [][3]string{
		{"get_subscribers", `"t"`, `[]`},
		{"subscribe", `"t",` + url, `"ok"`},
		{"subscribe", `"t",` + url, `"ok"`},
		{"get_subscribers", `"t"`, `[` + url + `]`},
		{"publish", `"t","news"`, `"ok"`},
		{"publish", `"t"`, `{"failure":"params lack the content"}`},
		{"unsubscribe", `"t",` + url, `"ok"`},
		{"unsubscribe", `"t",` + url, `{"failure":"not_found"}`},
	} {
		require.JSONEq(t, step[2], c.rpc(step[0], step[1]), step)
	}
}

// serverSentEvents opens a watch, and returns what reads its next event, as ops and keys.
func (c *cluster) serverSentEvents(prefix, lastID string) func() (id, changes string) {
	ctx, cancel := context.WithTimeout(c.t.Context(), harness.Patience)
	c.t.Cleanup(cancel)
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+c.Master.HTTP+"/v1/watch?prefix="+prefix, nil)
	require.NoError(c.t, err)
	req.Header.Set("Last-Event-ID", lastID)
	resp, err := http.DefaultTransport.RoundTrip(req)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { resp.Body.Close() })
	require.Equal(c.t, "text/event-stream", resp.Header.Get("Content-Type"))
	lines := bufio.NewScanner(resp.Body)
	return func() (id, _ string) {
		for lines.Scan() {
			switch field, text, _ := strings.Cut(lines.Text(), ": "); field {
			case "id":
				id = text
			case "data":
				var changes []struct{ Op, Key string }
				require.NoError(c.t, json.Unmarshal([]byte(text), &changes))
				return id, fmt.Sprint(changes)
			}
		}
		require.FailNow(c.t, "the stream ended", lines.Err())
		return "", ""
	}
}

func TestServerSentEventsResumeOrSayGap(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	next := c.serverSentEvents("a", "")
	c.reqList(`[{"write":{"a1":"1"}},{"write":{"a2":"2"}},{"write":{"b":"3"}},{"commit":"commit"}]`)
	c.rest(204, "DELETE", "/v1/kv/a1", "")
	id, changes := next()
	require.Equal(t, "[{put a1} {put a2}]", changes)

	id, changes = c.serverSentEvents("a", id)()
	require.Equal(t, "[{del a1}]", changes)

	c.restartMaster()
	_, changes = c.serverSentEvents("a", id)()
	require.Equal(t, "[{gap }]", changes)
}
