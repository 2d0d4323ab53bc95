package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/tandemkv/tandem/client"
)

func Example() {
	addr, stop := startCluster(2)
	defer stop()

	kv, err := client.New([]string{addr})
	if err != nil {
		log.Panic(err)
	}
	defer kv.Close()

	ctx := context.Background()
	if err := kv.Put(ctx, "greeting", []byte("hello")); err != nil {
		log.Panic(err)
	}
	value, err := kv.Get(ctx, "greeting")
	fmt.Println(string(value), err)

	if err := kv.Del(ctx, "greeting"); err != nil {
		log.Panic(err)
	}
	_, err = kv.Get(ctx, "greeting")
	fmt.Println(errors.Is(err, client.ErrNotFound))
	// Output:
	// hello <nil>
	// true
}

// A write ends in one of three ways. Here a replica is told to refuse the first.
func ExampleKVClient_Put() {
	addr, stop := startCluster(2)
	defer stop()
	kv, err := client.New([]string{addr})
	if err != nil {
		log.Panic(err)
	}
	defer kv.Close()

	ctx := context.Background()
	location, err := kv.Locate(ctx, "balance")
	if err != nil {
		log.Panic(err)
	}
	if err := kv.IgnoreNextAt(ctx, location.Replicas[0]); err != nil {
		log.Panic(err)
	}

	for range 2 {
		switch err := kv.Put(ctx, "balance", []byte("100")); {
		case err == nil:
			fmt.Println("done")
		case errors.Is(err, client.ErrOutcomeUnknown):
			fmt.Println("it may have taken effect, or may yet")
		default:
			fmt.Println("failed, and nothing has changed")
		}
	}
	// Output:
	// failed, and nothing has changed
	// done
}

// A slave hands its data over before it leaves.
func ExampleKVClient_Leave() {
	addr, stop := startCluster(3)
	defer stop()
	kv, err := client.New([]string{addr})
	if err != nil {
		log.Panic(err)
	}
	defer kv.Close()

	ctx := context.Background()
	if err := kv.Put(ctx, "greeting", []byte("hello")); err != nil {
		log.Panic(err)
	}
	location, err := kv.Locate(ctx, "greeting")
	if err != nil {
		log.Panic(err)
	}
	if err := kv.Leave(ctx, location.Replicas[0], nil); err != nil {
		log.Panic(err)
	}

	result, err := kv.Verify(ctx)
	fmt.Println(result.Keys, "compared,", result.Differing, "differing,", err)
	// Output: 1 compared, 0 differing, <nil>
}
