// Package spare passes lists from a package that is done with them to one that would
// otherwise allocate, without either exporting anything for it.
package spare

import (
	"reflect"
	"slices"
	"sync"
)

var pools sync.Map // from the reflect.Type of T to a *sync.Pool of *[]T

func poolOf[T any]() *sync.Pool {
	pool, ok := pools.Load(reflect.TypeFor[T]())
	if !ok {
		pool, _ = pools.LoadOrStore(reflect.TypeFor[T](), new(sync.Pool))
	}
	return pool.(*sync.Pool)
}

// Give empties a list and keeps it for [Take], until a collection frees it. Nothing else
// may refer to the list. What its elements pointed to remains the caller's.
func Give[T any](list []T) {
	if clear(list); cap(list) > 0 {
		poolOf[T]().Put(new(list[:0]))
	}
}

// Take returns an empty list with room for at least n, which is nil if n is zero.
func Take[T any](n int) (list []T) {
	if n == 0 {
		return nil
	}
	if given, ok := poolOf[T]().Get().(*[]T); ok {
		list = *given
	}
	return slices.Grow(list, n)
}
