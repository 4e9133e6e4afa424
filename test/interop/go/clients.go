package main

import (
	"context"

	routing "github.com/ipfs/boxo/routing/http/client"
	"github.com/ipfs/boxo/routing/http/types/iter"
	"github.com/ipfs/go-cid"
	"github.com/ipni/go-libipni/find/client"
	"github.com/ipni/go-libipni/find/model"
	ingest "github.com/ipni/go-libipni/ingest/client"
	"github.com/libp2p/go-libp2p/core/peer"
)

type clientOptions struct {
	Url         string
	Multihashes [][]byte
	Private     bool
	Cid         string
	Peer        string
	Protocols   []string
	Addresses   []string
	KeyType     string
}

func find(ctx context.Context, options clientOptions) (any, error) {
	var finder client.Finder
	var err error
	if options.Private {
		finder, err = client.NewDHashClient(client.WithDHStoreURL(options.Url))
	} else {
		finder, err = client.New(options.Url)
	}
	if err != nil {
		return nil, err
	}
	answers := make([][]model.ProviderResult, len(options.Multihashes))
	for i, multihash := range options.Multihashes {
		response, err := finder.Find(ctx, multihash)
		if err != nil {
			return nil, err
		}
		answers[i] = []model.ProviderResult{}
		for _, result := range response.MultihashResults {
			answers[i] = append(answers[i], result.ProviderResults...)
		}
	}
	return answers, nil
}

func providers(ctx context.Context, options clientOptions) (any, error) {
	finder, err := client.New(options.Url)
	if err != nil {
		return nil, err
	}
	if options.Peer == "" {
		return finder.ListProviders(ctx)
	}
	id, err := peer.Decode(options.Peer)
	if err != nil {
		return nil, err
	}
	return finder.GetProvider(ctx, id)
}

func register(ctx context.Context, options clientOptions) (any, error) {
	key, err := newKey(options.KeyType)
	if err != nil {
		return nil, err
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	indexer, err := ingest.New(options.Url)
	if err != nil {
		return nil, err
	}
	return id, indexer.Register(ctx, id, key, options.Addresses)
}

func readAll[T any](results iter.ResultIter[T], err error) (any, error) {
	if err != nil {
		return nil, err
	}
	defer results.Close()
	records, err := iter.ReadAllResults(results)
	return append([]T{}, records...), err
}

func route(ctx context.Context, options clientOptions) (any, error) {
	var settings []routing.Option
	if options.Protocols != nil {
		settings = append(settings, routing.WithProtocolFilter(options.Protocols))
	}
	if options.Addresses != nil {
		settings = append(settings, routing.WithAddrFilter(options.Addresses))
	}
	router, err := routing.New(options.Url, settings...)
	if err != nil {
		return nil, err
	}
	if options.Peer != "" {
		id, err := peer.Decode(options.Peer)
		if err != nil {
			return nil, err
		}
		return readAll(router.FindPeers(ctx, id))
	}
	c, err := cid.Decode(options.Cid)
	if err != nil {
		return nil, err
	}
	return readAll(router.FindProviders(ctx, c))
}
