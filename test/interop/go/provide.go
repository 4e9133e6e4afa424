package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	routing "github.com/ipfs/boxo/routing/http/client"
	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

type provideOptions struct {
	Url string
	// A private key as libp2p's protobuf; without it, a new one of KeyType.
	Key         []byte
	KeyType     string
	Addresses   []string
	Context     string
	Count       int
	Batch       int
	Concurrency int
}

// provide sends raw CIDs in concurrent batches through boxo's client, as Kubo does.
func provide(ctx context.Context, options provideOptions) (any, error) {
	key, err := newKey(options.KeyType)
	if options.Key != nil {
		key, err = crypto.UnmarshalPrivateKey(options.Key)
	}
	if err != nil {
		return nil, err
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	var addresses []multiaddr.Multiaddr
	for _, address := range options.Addresses {
		addresses = append(addresses, multiaddr.StringCast(address))
	}
	pooled := &http.Client{Transport: &routing.ResponseBodyLimitedTransport{RoundTripper: &http.Transport{MaxIdleConnsPerHost: 100}, LimitBytes: 1 << 20}}
	router, err := routing.New(options.Url, routing.WithHTTPClient(pooled), routing.WithIdentity(key), routing.WithProviderInfo(id, addresses))
	if err != nil {
		return nil, err
	}

	var taken, ttl atomic.Int64
	var senders sync.WaitGroup
	failures := make([]error, options.Concurrency)
	start := time.Now()
	for sender := range options.Concurrency {
		senders.Go(func() {
			for failures[sender] == nil {
				from := int(taken.Add(int64(options.Batch))) - options.Batch
				if from >= options.Count {
					return
				}
				var keys []cid.Cid
				for i := from; i < min(from+options.Batch, options.Count); i++ {
					digest := sha256.Sum256(fmt.Appendf(nil, "%s/%d", options.Context, i))
					keys = append(keys, cid.NewCidV1(cid.Raw, append([]byte{0x12, 32}, digest[:]...)))
				}
				var advised time.Duration
				advised, failures[sender] = router.ProvideBitswap(ctx, keys, 24*time.Hour)
				ttl.Store(advised.Milliseconds())
			}
		})
	}
	senders.Wait()
	return map[string]any{"id": id, "ttl": ttl.Load(), "seconds": time.Since(start).Seconds()}, errors.Join(failures...)
}
