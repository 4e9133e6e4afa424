package main

import (
	"bytes"
	"context"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/ipni/go-libipni/announce/message"
	"github.com/ipni/go-libipni/announce/p2psender"
	"github.com/ipni/go-libipni/metadata"
	provider "github.com/ipni/index-provider"
	"github.com/ipni/index-provider/engine"
	"github.com/ipni/index-provider/engine/xproviders"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multihash"
)

type publisher struct {
	key       crypto.PrivKey
	host      host.Host
	topic     *pubsub.Topic
	engine    *engine.Engine
	addresses []multiaddr.Multiaddr
	retrieval []multiaddr.Multiaddr
	// How many multihashes each context has.
	counts map[string]int
	// The keys of extended providers, by the names that orders give them.
	others map[string]crypto.PrivKey

	heardLock sync.Mutex
	heard     []map[string]any
}

type order struct {
	Do        string
	Context   string
	Count     int
	Protocol  string
	Seed      string
	Ads       int
	Url       string
	Address   string
	Data      []byte
	Override  bool
	Providers []struct {
		Name      string
		Addresses []string
		Metadata  []byte
		Forged    bool
	}
}

func (p *publisher) list(_ context.Context, _ peer.ID, contextID []byte) (provider.MultihashIterator, error) {
	multihashes := make([]multihash.Multihash, p.counts[string(contextID)])
	for i := range multihashes {
		multihashes[i], _ = multihash.Sum(fmt.Appendf(nil, "%s/%d", contextID, i), multihash.SHA2_256, -1)
	}
	return provider.SliceMultihashIterator(multihashes), nil
}

func (p *publisher) obey(ctx context.Context, o order) (any, error) {
	switch o.Do {
	case "put":
		return asText(p.put(ctx, o.Context, o))
	case "build":
		var head cid.Cid
		var err error
		for ad := 0; ad < o.Ads && err == nil; ad++ {
			head, err = p.put(ctx, fmt.Sprintf("%s/%d", o.Seed, ad), o)
		}
		return asText(head, err)
	case "remove":
		return asText(p.engine.NotifyRemove(ctx, "", []byte(o.Context)))
	case "extend":
		return p.extend(ctx, o)
	case "announce":
		if o.Url == "" {
			return asText(p.engine.PublishLatest(ctx))
		}
		target, err := url.Parse(o.Url)
		if err != nil {
			return nil, err
		}
		return asText(p.engine.PublishLatestHTTP(ctx, target))
	case "announceBare":
		return asText(p.announceBare(ctx))
	case "gossip":
		return nil, p.topic.Publish(ctx, o.Data)
	case "connect":
		return nil, p.connect(ctx, o.Address)
	case "subscribe":
		return nil, p.subscribe(ctx)
	case "heard":
		p.heardLock.Lock()
		defer p.heardLock.Unlock()
		return append([]map[string]any{}, p.heard...), nil
	case "streams":
		return p.httpStreams(), nil
	}
	return nil, fmt.Errorf("unknown order %q", o.Do)
}

func asText(c cid.Cid, err error) (any, error) {
	return c.String(), err
}

func (p *publisher) put(ctx context.Context, contextID string, o order) (cid.Cid, error) {
	if o.Count > 0 {
		p.counts[contextID] = o.Count
	}
	var protocol metadata.Protocol = &metadata.Bitswap{}
	if o.Protocol == "http" {
		protocol = &metadata.IpfsGatewayHttp{}
	}
	return p.engine.NotifyPut(ctx, nil, []byte(contextID), metadata.Default.New(protocol))
}

func (p *publisher) extend(ctx context.Context, o order) (any, error) {
	head, _, err := p.engine.GetLatestAdv(ctx)
	if err != nil {
		return nil, err
	}
	builder := xproviders.NewAdBuilder(p.host.ID(), p.key, p.retrieval).WithContextID([]byte(o.Context)).WithOverride(o.Override).WithLastAdID(head)
	ids := map[string]peer.ID{}
	for _, other := range o.Providers {
		if p.others[other.Name] == nil {
			if p.others[other.Name], err = newKey(""); err != nil {
				return nil, err
			}
		}
		key := p.others[other.Name]
		if ids[other.Name], err = peer.IDFromPrivateKey(key); err != nil {
			return nil, err
		}
		if other.Forged {
			key = p.key
		}
		builder.WithExtendedProviders(xproviders.Info{ID: ids[other.Name].String(), Addrs: other.Addresses, Metadata: other.Metadata, Priv: key})
	}
	ad, err := builder.BuildAndSign()
	if err != nil {
		return nil, err
	}
	head, err = p.engine.Publish(ctx, *ad)
	return map[string]any{"cid": head.String(), "ids": ids}, err
}

func (p *publisher) announceBare(ctx context.Context) (cid.Cid, error) {
	head, _, err := p.engine.GetLatestAdv(ctx)
	if err != nil {
		return head, err
	}
	sender, err := p2psender.New(nil, "", p2psender.WithTopic(p.topic))
	if err != nil {
		return head, err
	}
	return head, sender.Send(ctx, message.Message{Cid: head})
}

// connect returns once the peer is known to listen on the topic.
func (p *publisher) connect(ctx context.Context, address string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	info, err := peer.AddrInfoFromString(address)
	if err != nil {
		return err
	}
	if err := p.host.Connect(ctx, *info); err != nil {
		return err
	}
	for !slices.Contains(p.topic.ListPeers(), info.ID) {
		if ctx.Err() != nil {
			return fmt.Errorf("%s did not subscribe to %s", info.ID, topicName)
		}
		time.Sleep(5 * time.Millisecond)
	}
	return nil
}

func (p *publisher) subscribe(ctx context.Context) error {
	subscription, err := p.topic.Subscribe()
	if err != nil {
		return err
	}
	go func() {
		for {
			gossip, err := subscription.Next(ctx)
			if err != nil {
				return
			}
			var announce message.Message
			if announce.UnmarshalCBOR(bytes.NewReader(gossip.Data)) != nil {
				continue
			}
			addresses, _ := announce.GetAddrs()
			p.heardLock.Lock()
			p.heard = append(p.heard, map[string]any{
				"from": gossip.GetFrom(), "cid": announce.Cid.String(), "addresses": addresses, "origPeer": announce.OrigPeer,
			})
			p.heardLock.Unlock()
		}
	}()
	return nil
}

func (p *publisher) httpStreams() (count int) {
	for _, connection := range p.host.Network().Conns() {
		for _, stream := range connection.GetStreams() {
			if stream.Protocol() == "/http/1.1" {
				count++
			}
		}
	}
	return count
}
