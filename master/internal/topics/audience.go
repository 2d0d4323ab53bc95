package topics

import (
	"slices"
	"sync"

	"github.com/tandemkv/tandem/master/internal/door"
)

// audience is the listeners of each topic. Its zero value is ready.
type audience struct {
	mu sync.Mutex
	// No element of a list is ever overwritten, so tell needs no lock while it calls them.
	listeners map[string][]door.Listener
}

// Listen adds a listener that the topic does not have yet.
func (a *audience) Listen(topic string, l door.Listener) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.listeners == nil {
		a.listeners = map[string][]door.Listener{}
	}
	a.listeners[topic] = append(a.listeners[topic], l)
}

// Ignore removes a listener.
func (a *audience) Ignore(topic string, l door.Listener) {
	a.mu.Lock()
	defer a.mu.Unlock()
	rest := slices.DeleteFunc(slices.Clone(a.listeners[topic]), func(other door.Listener) bool { return other == l })
	if len(rest) == 0 {
		delete(a.listeners, topic)
	} else {
		a.listeners[topic] = rest
	}
}

// tell returns how many listeners have taken the message.
func (a *audience) tell(topic, content string) (heard int) {
	a.mu.Lock()
	listeners := a.listeners[topic]
	a.mu.Unlock()
	for _, l := range listeners {
		if l.Hear(topic, content) {
			heard++
		}
	}
	return heard
}
