package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"time"

	"github.com/tandemkv/tandem/client"
)

// Money moves between two accounts, whichever slaves they are on.
func ExampleKVClient_Transact() {
	addr, stop := startCluster(3)
	defer stop()
	kv := must(client.New([]string{addr}))
	defer kv.Close()

	ctx := context.Background()
	for _, account := range []string{"checking", "savings"} {
		if err := kv.Put(ctx, account, []byte("100")); err != nil {
			log.Panic(err)
		}
	}

	transfer := func(txn *client.Txn) error {
		values, err := txn.GetMany(ctx, "checking", "savings")
		if err != nil {
			return err
		}
		checking, savings := must(strconv.Atoi(string(values[0]))), must(strconv.Atoi(string(values[1])))
		if checking < 70 {
			return errors.New("not enough money")
		}
		return errors.Join(
			txn.Put("checking", fmt.Append(nil, checking-70)),
			txn.Put("savings", fmt.Append(nil, savings+70)),
		)
	}
	fmt.Println(kv.Transact(ctx, transfer))
	fmt.Println(kv.Transact(ctx, transfer))
	fmt.Printf("%s %s\n", must(kv.Get(ctx, "checking")), must(kv.Get(ctx, "savings")))
	// Output:
	// <nil>
	// not enough money
	// 30 170
}

// A commit fails if something that the transaction read has changed.
func ExampleKVClient_Begin() {
	addr, stop := startCluster(2)
	defer stop()
	kv := must(client.New([]string{addr}))
	defer kv.Close()

	ctx := context.Background()
	txn := kv.Begin()
	defer txn.Abort()
	if _, err := txn.Get(ctx, "seat/12A"); !errors.Is(err, client.ErrNotFound) {
		log.Panic(err)
	}
	if err := txn.Put("seat/12A", []byte("mine")); err != nil {
		log.Panic(err)
	}

	if err := kv.Put(ctx, "seat/12A", []byte("taken meanwhile")); err != nil {
		log.Panic(err)
	}
	fmt.Println(errors.Is(txn.Commit(ctx), client.ErrConflict))
	// Output: true
}

// A lease ends by itself, and only its holder can end it sooner.
func ExampleIfAbsent() {
	addr, stop := startCluster(2)
	defer stop()
	kv := must(client.New([]string{addr}))
	defer kv.Close()

	ctx := context.Background()
	var lease uint64
	fmt.Println(kv.Put(ctx, "lease", []byte("a"), client.IfAbsent(), client.WithTTL(time.Hour), client.ReportVersion(&lease)))
	fmt.Println(errors.Is(kv.Put(ctx, "lease", []byte("b"), client.IfAbsent()), client.ErrConflict))
	fmt.Println(kv.Del(ctx, "lease", client.IfVersion(lease)))
	// Output:
	// <nil>
	// true
	// <nil>
}

func ExampleKVClient_Scan() {
	addr, stop := startCluster(3)
	defer stop()
	kv := must(client.New([]string{addr}))
	defer kv.Close()

	ctx := context.Background()
	for key, colour := range map[string]string{"fruit/lime": "green", "fruit/cherry": "red", "nut/hazel": "brown"} {
		if err := kv.Put(ctx, key, []byte(colour)); err != nil {
			log.Panic(err)
		}
	}

	for record, err := range kv.Scan(ctx, client.Prefix("fruit/")) {
		if err != nil {
			log.Panic(err)
		}
		fmt.Printf("%s is %s\n", record.Key, record.Value)
	}
	fmt.Println(must(kv.Count(ctx, client.Range{})), "keys, up to", must(kv.Last(ctx, client.Range{})).Key)
	// Output:
	// fruit/cherry is red
	// fruit/lime is green
	// 3 keys, up to nut/hazel
}
