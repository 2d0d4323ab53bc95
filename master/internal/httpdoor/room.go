package httpdoor

import (
	"errors"
	"io"
	"net/http"
	"os"

	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/host"
)

// allowance is what a request may hold outside the port's budget, so that small ones
// go on while large ones have used it up.
const allowance = 32 << 10

// room is the memory that a request and its reply hold, until the reply has been read.
type room struct {
	budget *semaphore.Weighted
	held   int
}

// take makes room for size bytes more. A handler that writes must call it first, since
// afterwards its reply can be neither refused nor repeated.
func (r *room) take(size int) error {
	if more := charge(r.held+size) - charge(r.held); more > 0 && !r.budget.TryAcquire(more) {
		return errBuffered
	}
	r.held += size
	return nil
}

// takeText makes room for a value as a JSON string.
func (r *room) takeText(value []byte) error { return r.take(textSize(value)) }

func textSize(value []byte) int {
	size := len(value)
	for _, b := range value {
		if b < ' ' || b == '"' || b == '\\' {
			size += len(`\u0000`) - 1
		}
	}
	return size
}

func (r *room) release() {
	if size := charge(r.held); size > 0 {
		r.budget.Release(size)
	}
	r.held = 0
}

func charge(held int) int64 { return int64(max(held-allowance, 0)) }

// read returns a request's body, which is never nil. It takes room as the bytes arrive,
// so that a length which is only announced costs nothing.
func (r *room) read(req *http.Request, most int, tooLarge error) (body []byte, err error) {
	if req.ContentLength > int64(most) {
		return nil, tooLarge
	}
	if req.ContentLength >= 0 {
		most = int(req.ContentLength)
	}
	for err == nil && len(body) <= most {
		if len(body) == cap(body) {
			size := min(max(2*len(body), allowance/2), most+1)
			if err := r.take(size - cap(body)); err != nil {
				r.release()
				return nil, err
			}
			body = append(make([]byte, 0, size), body...)
		}
		var n int
		n, err = req.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
	}
	switch {
	case len(body) > most:
		err = tooLarge
	case errors.Is(err, io.EOF):
		return body, nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = fault(http.StatusRequestTimeout, "the request was not complete after %v", transferTimeout)
	default:
		err = fault(http.StatusBadRequest, "cannot read the body: %v", host.Cause(err))
	}
	r.release()
	return nil, err
}
