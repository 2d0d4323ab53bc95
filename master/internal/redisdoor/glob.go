package redisdoor

import "strings"

// glob is a pattern of bytes, with *, ?, [a-z], [^a] and \. Unlike those of [path.Match],
// none is malformed and / is not special.
type glob string

// prefix returns what every match begins with.
func (g glob) prefix() string {
	if i := strings.IndexAny(string(g), `*?[\`); i >= 0 {
		return string(g[:i])
	}
	return string(g)
}

// matches goes back only to the latest star, so its time is at most the product of the lengths.
func (g glob) matches(name string) bool {
	left := g
	var afterStar glob
	var unstarred string // what follows the part of name that the star has taken
	for starred := false; name != ""; {
		if left != "" && left[0] == '*' {
			left = left[1:]
			afterStar, unstarred, starred = left, name, true
		} else if rest, ok := left.take(name[0]); ok {
			left, name = rest, name[1:]
		} else if starred {
			unstarred = unstarred[1:]
			left, name = afterStar, unstarred
		} else {
			return false
		}
	}
	return strings.Trim(string(left), "*") == ""
}

// take matches the pattern's first element with char.
func (g glob) take(char byte) (rest glob, ok bool) {
	switch {
	case g == "":
		return g, false
	case g[0] == '[':
		return g[1:].takeClass(char)
	case g[0] == '\\' && len(g) > 1:
		return g[2:], g[1] == char
	}
	return g[1:], g[0] == '?' || g[0] == char
}

func (g glob) takeClass(char byte) (rest glob, ok bool) {
	class, negated := strings.CutPrefix(string(g), "^")
	for class != "" && class[0] != ']' {
		low, high, size := class[0], class[0], 1
		if class[0] == '\\' && len(class) > 1 {
			low, high, size = class[1], class[1], 2
		} else if len(class) > 2 && class[1] == '-' {
			low, high, size = min(class[0], class[2]), max(class[0], class[2]), 3
		}
		ok, class = ok || low <= char && char <= high, class[size:]
	}
	return glob(strings.TrimPrefix(class, "]")), ok != negated
}
