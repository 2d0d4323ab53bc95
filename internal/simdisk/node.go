package simdisk

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// node is a *directory, a *file or a *database.
type node interface {
	powerCut(luck)
	// clone returns an independent node in which all that is visible is durable.
	clone(scratch string) (node, error)
}

type directory struct {
	names, durable map[string]node
	unsynced       []relink
}

// relink is an atomic change of names. It may remove one, add one, or do both.
type relink struct {
	remove, add string
	node        node
}

func (r relink) applyTo(names map[string]node) {
	if names[r.remove] == r.node {
		delete(names, r.remove)
	}
	if r.add != "" {
		names[r.add] = r.node
	}
}

func newDirectory() *directory {
	return &directory{names: map[string]node{}, durable: map[string]node{}}
}

func (dir *directory) change(r relink) {
	r.applyTo(dir.names)
	dir.unsynced = append(dir.unsynced, r)
}

func (dir *directory) sync() { dir.durable, dir.unsynced = maps.Clone(dir.names), nil }

func (dir *directory) list() []string { return slices.Sorted(maps.Keys(dir.names)) }

func (dir *directory) powerCut(l luck) {
	for _, r := range dir.unsynced {
		if l.keeps() {
			r.applyTo(dir.durable)
		}
	}
	dir.names, dir.unsynced = maps.Clone(dir.durable), nil
	for _, name := range dir.list() {
		dir.names[name].powerCut(l)
	}
}

func (dir *directory) clone(scratch string) (_ node, err error) {
	twin := newDirectory()
	for name, child := range dir.names {
		if twin.names[name], err = child.clone(scratch); err != nil {
			return nil, err
		}
	}
	twin.sync()
	return twin, nil
}

func elements(path string) []string {
	return strings.FieldsFunc(filepath.Clean("/"+path), func(r rune) bool { return r == '/' })
}

// find returns the node at path, if it is a T.
func find[T node](d *Disk, path string) (found T, err error) {
	var n node = d.root
	for _, name := range elements(path) {
		dir, ok := n.(*directory)
		if !ok {
			return found, syscall.ENOTDIR
		}
		if n = dir.names[name]; n == nil {
			return found, syscall.ENOENT
		}
	}
	found, ok := n.(T)
	if !ok {
		return found, syscall.EINVAL
	}
	return found, nil
}

// entry is a place in a directory. Its node is nil if the place is free.
type entry struct {
	parent *directory
	name   string
	node   node
}

func (d *Disk) entry(path string) (entry, error) {
	parent, err := find[*directory](d, filepath.Dir(path))
	if err != nil {
		return entry{}, err
	}
	name := filepath.Base(path)
	return entry{parent, name, parent.names[name]}, nil
}
