package httpdoor

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

type reply struct {
	status int
	header map[string]string
	body   []byte

	// stream, if it is set, writes the status and the body. It is always called.
	stream func(http.ResponseWriter)
}

func (r reply) with(name, value string) reply {
	if r.header == nil {
		r.header = map[string]string{}
	}
	r.header[name] = value
	return r
}

func jsonReply(status int, body []byte) reply {
	return reply{status: status, body: body}.with("Content-Type", "application/json")
}

// encode returns a line of JSON.
func encode[T any](value T) []byte {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err) // only a type can be at fault
	}
	return line.Bytes()
}

// statusError is an error that only HTTP has.
type statusError struct {
	error
	status int
}

func fault(status int, format string, args ...any) error {
	return statusError{fmt.Errorf(format, args...), status}
}

// problem returns the reply by which REST reports err.
func problem(err error) reply {
	answer := jsonReply(statusOf(err), encode(map[string]string{"error": reason(err)}))
	if conflict, ok := errors.AsType[*kv.Conflict](err); ok && conflict.Version != 0 {
		return answer.with("ETag", etag(conflict.Version))
	}
	return answer
}

// ownStatus returns the status of an error that is about the request and not the store.
func ownStatus(err error) (int, bool) {
	if denial, ok := errors.AsType[access.Denial](err); ok {
		return denial.Status(), true
	}
	known, ok := errors.AsType[statusError](err)
	return known.status, ok
}

func statusOf(err error) int {
	if status, ok := ownStatus(err); ok {
		return status
	}
	switch kv.Failure(err).Code {
	case kvmessage.CodeUnknown:
		return http.StatusGatewayTimeout
	case kvmessage.CodeNotFound:
		return http.StatusNotFound
	case kvmessage.CodeInvalid:
		return http.StatusBadRequest
	case kvmessage.CodeTooLarge:
		return http.StatusRequestEntityTooLarge
	case kvmessage.CodeConflict:
		return http.StatusPreconditionFailed
	}
	return http.StatusServiceUnavailable
}

// reason words err as the other doors do. It begins with "outcome unknown" exactly if
// that is the case: further on, those words could be a quoted key.
func reason(err error) string {
	text := strings.TrimPrefix(kv.Failure(err).Message, kvmessage.UnknownErrorPrefix)
	switch unknown := kv.ErrOutcomeUnknown.Error(); {
	case errors.Is(err, kv.ErrOutcomeUnknown) && !strings.HasPrefix(text, unknown):
		return unknown + ": " + text
	case errors.Is(err, kv.ErrEmptyKey):
		return text + ": " + err.Error()
	}
	return text
}
