package sim

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/history"
)

var (
	evidenceDir = flag.String("evidence", "", "where a failed run keeps its history and log (default: the temporary directory)")
	keepAlways  = flag.Bool("keep", false, "keep those of a run that passes, too")
)

// stuckAfter is the real time after which a run counts as hung. A goroutine that waits
// for a mutex stops the virtual clock, and with it every other timeout.
const stuckAfter = 3 * time.Minute

// simulate starts a cluster, waits until it is healthy, plays story, and audits what
// is left. The story must end its faults.
func simulate(t *testing.T, s settings, story func(*world)) {
	t.Parallel()
	w := &world{journal: &journal{}, scratch: t.TempDir()}
	var verdict error
	defer func() {
		if t.Failed() || *keepAlways {
			t.Log(w.keep(t.Name(), verdict))
		}
	}()
	defer time.AfterFunc(stuckAfter, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("%s is stuck; %s", t.Name(), w.keep(t.Name(), nil)))
	}).Stop()

	synctest.Test(t, func(t *testing.T) {
		w.t, w.ctx, w.began, w.history = t, t.Context(), time.Now(), history.New()
		t.Cleanup(w.close)
		w.build(s)
		w.awaitHealth()
		w.awaitMasters()
		story(w)
		verdict = w.audit()
		require.NoError(t, verdict)
		t.Logf("%v of virtual time, requests %v", w.elapsed().Round(time.Second), w.history.Outcomes())
	})
}

// keep saves the evidence, and says where.
func (w *world) keep(name string, verdict error) string {
	dir, err := os.MkdirTemp(*evidenceDir, "tandem-"+strings.ReplaceAll(name, "/", "-")+"-")
	if err == nil {
		err = errors.Join(w.history.Keep(dir, verdict), os.WriteFile(filepath.Join(dir, "log.txt"), w.text(), 0o600))
	}
	if err != nil {
		return fmt.Sprint("the evidence is lost: ", err)
	}
	return "the history and the log are in " + dir
}

// journal is the faults and the servers' logs, in one order and on the true clock.
type journal struct {
	began time.Time

	mu    sync.Mutex
	lines bytes.Buffer
}

func (j *journal) elapsed() time.Duration { return time.Since(j.began) }

func (j *journal) add(source string, line []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	fmt.Fprintf(&j.lines, "%10.6f %-8s %s\n", j.elapsed().Seconds(), source, bytes.TrimSpace(line))
}

func (j *journal) note(format string, args ...any) { j.add("*", fmt.Appendf(nil, format, args...)) }

// during notes that a fault has begun, and wraps end to note when it is over.
func (j *journal) during(end func(), format string, args ...any) func() {
	text := fmt.Sprintf(format, args...)
	j.note("%s", text)
	return sync.OnceFunc(func() {
		j.note("no longer %s", text)
		end()
	})
}

func (j *journal) text() []byte {
	j.mu.Lock()
	defer j.mu.Unlock()
	return bytes.Clone(j.lines.Bytes())
}

func (j *journal) logger(source string) zerolog.Logger { return zerolog.New(logWriter{j, source}) }

type logWriter struct {
	journal *journal
	source  string
}

func (w logWriter) Write(line []byte) (int, error) {
	w.journal.add(w.source, line)
	return len(line), nil
}
