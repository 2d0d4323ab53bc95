package e2e

import (
	"encoding/base64"
	"encoding/xml"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

const declaration = `<?xml version="1.0" encoding="UTF-8"?>`

// message returns a message as a classic peer writes it.
func message(kind string, children ...string) string {
	return declaration + `<KVMessage type="` + kind + `">` + strings.Join(children, "") + `</KVMessage>`
}

// numberedMessage returns a request that may be overtaken.
func numberedMessage(id, kind string, children ...string) string {
	return `<KVMessage type="` + kind + `" id="` + id + `">` + strings.Join(children, "") + `</KVMessage>`
}

func element(name, content string) string { return "<" + name + ">" + content + "</" + name + ">" }

func encoded(name string, content []byte) string {
	return "<" + name + ` encoding="base64">` + base64.StdEncoding.EncodeToString(content) + "</" + name + ">"
}

func getreq(key string) string { return message("getreq", element("Key", key)) }
func delreq(key string) string { return message("delreq", element("Key", key)) }
func resp(text string) string  { return message("resp", element("Message", text)) }

func putreq(key, value string) string {
	return message("putreq", element("Key", key), element("Value", value))
}

func found(key, value string) string {
	return message("resp", element("Key", key), element("Value", value))
}

// socket is a raw connection, read with a parser that the product does not use.
type socket struct {
	*net.TCPConn
	t       *testing.T
	decoder *xml.Decoder
}

func dial(t *testing.T, addr string) *socket {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(harness.Patience)))
	return &socket{TCPConn: conn.(*net.TCPConn), t: t, decoder: xml.NewDecoder(conn)}
}

func (s *socket) send(text ...string) {
	s.t.Helper()
	_, err := io.WriteString(s, strings.Join(text, ""))
	require.NoError(s.t, err)
}

// rest returns all that arrives until the server closes the connection.
func (s *socket) rest() string {
	s.t.Helper()
	text, err := io.ReadAll(s)
	require.NoError(s.t, err, "after %.200q", text)
	return string(text)
}

// exchange plays the classic exchange: send, half-close, and read to the end.
func exchange(t *testing.T, addr string, requests ...string) string {
	t.Helper()
	s := dial(t, addr)
	defer s.Close()
	s.send(requests...)
	require.NoError(t, s.CloseWrite())
	return s.rest()
}

type reply struct {
	XMLName          xml.Name `xml:"KVMessage"`
	Type             string   `xml:"type,attr"`
	ID               string   `xml:"id,attr"`
	Code             string   `xml:"code,attr"`
	Key, Value       *content
	Message, TPCOpId string
}

type content struct {
	Encoding string `xml:"encoding,attr"`
	Text     string `xml:",chardata"`
}

func (c *content) bytes(t *testing.T) []byte {
	t.Helper()
	require.NotNil(t, c, "the element is missing")
	if c.Encoding == "" {
		return []byte(c.Text)
	}
	require.Equal(t, "base64", c.Encoding)
	decoded, err := base64.StdEncoding.DecodeString(c.Text)
	require.NoError(t, err)
	return decoded
}

func (s *socket) receive() (r reply) {
	s.t.Helper()
	require.NoError(s.t, s.decoder.Decode(&r))
	return r
}

func (s *socket) ask(request string) reply {
	s.t.Helper()
	s.send(request)
	return s.receive()
}

func parse(t *testing.T, text string) (r reply) {
	t.Helper()
	require.NoError(t, xml.Unmarshal([]byte(text), &r), "%.200q", text)
	return r
}
