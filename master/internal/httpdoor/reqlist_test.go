package httpdoor

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/reqlist"
)

func TestAReaderCommitsATranslogOnlyIfItHoldsNoWrite(t *testing.T) {
	const token = "the-token-of-a-reader"
	tokens, err := access.ParseTokens("reader " + token)
	require.NoError(t, err)
	p := behindGate(t, access.NewGate(tokens), store{commit: func(context.Context) error { return nil }})
	commit := func(entry reqlist.Entry) net.Conn {
		translog := encode(newSealer("").seal(reqlist.Txn{Entries: map[string]reqlist.Entry{"k": entry}}))
		body := fmt.Sprintf(`{"method":"req_list","params":[%s,[{"commit":"commit"}]]}`, translog)
		return p.send(strings.Replace(request("POST /jsonrpc", body), "\r\n", "\r\nAuthorization: Bearer "+token+"\r\n", 1))
	}
	p.expect(commit(reqlist.Entry{Read: true}), http.StatusOK, `"ok"`)
	p.expect(commit(reqlist.Entry{Written: true}), http.StatusForbidden, "needs the role writer")
}
