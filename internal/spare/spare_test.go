package spare

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAGivenListIsEmptiedAndServesAgain(t *testing.T) {
	reused := 0
	for range 100 { // a pool may drop any one of them
		given := []*int{new(1), new(2)}
		Give(given)
		require.Equal(t, []*int{nil, nil}, given)
		require.Nil(t, Take[*int](0))

		taken := Take[*int](2)
		require.Empty(t, taken)
		if &taken[:1][0] == &given[0] {
			reused++
		}
	}
	assert.Positive(t, reused)
}

func TestAShortListIsNotTakenForALongOne(t *testing.T) {
	Give(make([]string, 1))
	assert.GreaterOrEqual(t, cap(Take[string](50)), 50)
}
