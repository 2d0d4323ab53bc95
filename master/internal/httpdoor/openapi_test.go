package httpdoor

import (
	"encoding/json"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/journal"
)

// lookUp returns the members of an object of the description.
func lookUp(t *testing.T, path ...string) (members map[string]json.RawMessage) {
	t.Helper()
	require.NoError(t, json.Unmarshal(openAPI, &members))
	for _, name := range path {
		raw := members[name]
		members = nil
		require.NoError(t, json.Unmarshal(raw, &members), path)
	}
	return members
}

func TestTheDescriptionHasExactlyTheRoutes(t *testing.T) {
	var served, described []string
	for _, route := range routes(kv.DefaultLimits) {
		for method := range route.methods {
			served = append(served, strings.ToLower(method)+" "+route.path)
		}
	}
	for path := range lookUp(t, "paths") {
		for method := range lookUp(t, "paths", path) {
			if method != "parameters" {
				described = append(described, method+" "+path)
			}
		}
	}
	require.ElementsMatch(t, served, described)
}

func TestTheDescriptionHasExactlyTheFieldsOfItsReplies(t *testing.T) {
	for schema, shape := range map[string]reflect.Type{
		"Listing": reflect.TypeFor[listing](), "Item": reflect.TypeFor[item](), "Change": reflect.TypeFor[change](), "Event": reflect.TypeFor[journal.Event](),
	} {
		var names []string
		for field := range shape.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			names = append(names, name)
		}
		require.ElementsMatch(t, names, slices.Collect(maps.Keys(lookUp(t, "components", "schemas", schema, "properties"))))
	}
}

func TestEveryReferenceOfTheDescriptionResolves(t *testing.T) {
	for _, match := range regexp.MustCompile(`"\$ref": "#/([^"]+)"`).FindAllSubmatch(openAPI, -1) {
		require.NotEmpty(t, lookUp(t, strings.Split(string(match[1]), "/")...))
	}
}
