package main

import (
	"context"
	"fmt"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/storage/memstore"
	"github.com/ipni/go-libipni/dagsync"
	"github.com/ipni/go-libipni/ingest/schema"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
)

type syncOptions struct {
	Address string
}

// syncChain reads a publisher as an indexer does, and gives its advertisements, newest first.
func syncChain(ctx context.Context, options syncOptions) (any, error) {
	publisher, err := peer.AddrInfoFromString(options.Address)
	if err != nil {
		return nil, err
	}
	self, err := libp2p.New(libp2p.NoListenAddrs)
	if err != nil {
		return nil, err
	}
	defer self.Close()
	store := &memstore.Store{}
	links := cidlink.DefaultLinkSystem()
	links.SetReadStorage(store)
	links.SetWriteStorage(store)
	subscriber, err := dagsync.NewSubscriber(self, links)
	if err != nil {
		return nil, err
	}
	defer subscriber.Close()

	readEntries := func(next ipld.Link) ([]multihash.Multihash, error) {
		multihashes := []multihash.Multihash{}
		if next == schema.NoEntries {
			return multihashes, nil
		}
		if err := subscriber.SyncEntries(ctx, *publisher, next.(cidlink.Link).Cid); err != nil {
			return nil, err
		}
		for next != nil {
			chunk, err := schema.BytesToEntryChunk(next.(cidlink.Link).Cid, store.Bag[next.Binary()])
			if err != nil {
				return nil, err
			}
			multihashes, next = append(multihashes, chunk.Entries...), chunk.Next
		}
		return multihashes, nil
	}

	next, err := subscriber.SyncAdChain(ctx, *publisher)
	if err != nil {
		return nil, err
	}
	ads := []map[string]any{}
	for next != cid.Undef {
		ad, err := schema.BytesToAdvertisement(next, store.Bag[next.KeyString()])
		if err == nil {
			err = ad.Validate()
		}
		if err != nil {
			return nil, fmt.Errorf("advertisement %s: %w", next, err)
		}
		signer, err := ad.VerifySignature()
		if err != nil {
			return nil, fmt.Errorf("advertisement %s: %w", next, err)
		}
		read := map[string]any{
			"cid": next.String(), "signer": signer, "provider": ad.Provider, "addresses": ad.Addresses,
			"contextId": ad.ContextID, "metadata": ad.Metadata, "isRm": ad.IsRm, "extended": ad.ExtendedProvider,
		}
		if read["multihashes"], err = readEntries(ad.Entries); err != nil {
			read["entriesError"] = err.Error()
		}
		ads, next = append(ads, read), ad.PreviousCid()
	}
	return ads, nil
}
