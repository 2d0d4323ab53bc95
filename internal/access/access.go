// Package access decides who may do what. roles.go is the one table that every door
// consults, and a [Gate] knows which token has which role.
package access

import (
	"fmt"

	"github.com/tandemkv/tandem/internal/kv"
)

// Role is what a caller may do, or what a request needs. Each includes those before it.
type Role uint8

// The roles. The zero value is what a table gives for a request that it does not list.
const (
	Unlisted Role = iota // nobody may make such a request
	Anyone
	Reader
	Writer
	Admin
	Node // shown by a certificate, and never by a token
)

func (r Role) String() string {
	return [...]string{"unlisted", "anyone", "reader", "writer", "admin", "node"}[r]
}

// Denial is the error of a request that its caller may not make. It matches [kv.ErrDenied].
type Denial struct {
	Has, Needs Role
	Presented  bool // a token, whether good or not
}

// Anonymous reports that the caller has no good token, as opposed to too weak a role.
func (d Denial) Anonymous() bool { return d.Has < Reader }

// Is makes a denial match [kv.ErrDenied].
func (Denial) Is(target error) bool { return target == kv.ErrDenied }

func (d Denial) Error() string {
	switch {
	case d.Anonymous() && d.Presented:
		return "the token is unknown, or has been revoked: use one from the server's tokens file"
	case d.Anonymous():
		return "this server needs a token: use one from its tokens file"
	case d.Needs == Unlisted:
		return "no role allows this request"
	case d.Needs == Node:
		return "only the cluster's own servers may make this request"
	}
	return fmt.Sprintf("this request needs the role %v, and the token's is %v", d.Needs, d.Has)
}
