package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipni/go-libipni/announce/gossiptopic"
	"github.com/ipni/go-libipni/dagsync/ipnisync"
	"github.com/ipni/index-provider/engine"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	libp2phttp "github.com/libp2p/go-libp2p/p2p/http"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multicodec"
)

const topicName = "/indexer/ingest/mainnet"

type publishOptions struct {
	Kind         engine.PublisherKind
	Listen       []string
	Security     string
	KeyType      string
	AnnounceUrls []string
	Hamt         bool
	ChunkSize    int
	HandlerPath  string
	Retrieval    []string
	Raw          bool
}

func newKey(name string) (crypto.PrivKey, error) {
	types := map[string]int{"": crypto.Ed25519, "Ed25519": crypto.Ed25519, "RSA": crypto.RSA, "secp256k1": crypto.Secp256k1, "ECDSA": crypto.ECDSA}
	keyType, known := types[name]
	if !known {
		return nil, fmt.Errorf("unknown key type %q", name)
	}
	key, _, err := crypto.GenerateKeyPair(keyType, 2048)
	return key, err
}

func newHost(options publishOptions, key crypto.PrivKey) (host.Host, error) {
	settings := []libp2p.Option{libp2p.Identity(key), libp2p.ListenAddrStrings(options.Listen...)}
	switch options.Security {
	case "noise":
		settings = append(settings, libp2p.Security(noise.ID, noise.New))
	case "tls":
		settings = append(settings, libp2p.Security(libp2ptls.ID, libp2ptls.New))
	}
	return libp2p.New(settings...)
}

// freePort is needed because the engine does not tell which port it was given.
func freePort() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

// serveRaw serves blocks as they are stored. The engine's own server decodes and encodes each one again.
func serveRaw(e *engine.Engine, server *libp2phttp.Host) error {
	serveHead, err := e.GetPublisherHttpFunc()
	if err != nil {
		return err
	}
	server.ServeMux = http.NewServeMux()
	server.WellKnownHandler.AddProtocolMeta(ipnisync.ProtocolID, libp2phttp.ProtocolMeta{Path: ipnisync.IPNIPath + "/"})
	server.ServeMux.HandleFunc(ipnisync.IPNIPath+"/", func(w http.ResponseWriter, r *http.Request) {
		c, err := cid.Parse(path.Base(r.URL.Path))
		if err != nil {
			serveHead(w, r)
			return
		}
		block, err := e.LinkSystem().StorageReadOpener(ipld.LinkContext{Ctx: r.Context()}, cidlink.Link{Cid: c})
		if err != nil {
			http.NotFound(w, r)
			return
		}
		_, _ = io.Copy(w, block)
	})
	go server.Serve()
	server.Addrs() // Returns once it listens.
	return nil
}

func startPublisher(ctx context.Context, options publishOptions) (*publisher, error) {
	key, err := newKey(options.KeyType)
	if err != nil {
		return nil, err
	}
	p := &publisher{key: key, counts: map[string]int{}, others: map[string]crypto.PrivKey{}}
	if p.host, err = newHost(options, key); err != nil {
		return nil, err
	}
	// The engine would make the same topic, but keep it to itself.
	if p.topic, _, err = gossiptopic.MakeTopic(p.host, topicName); err != nil {
		return nil, err
	}
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	raw := &libp2phttp.Host{InsecureAllowHTTP: true}
	if options.Kind != engine.Libp2pPublisher {
		raw.ListenAddrs = []multiaddr.Multiaddr{multiaddr.StringCast(fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/http", port))}
		p.addresses = append(p.addresses, raw.ListenAddrs...)
	}
	if options.Kind != engine.HttpPublisher {
		raw.StreamHost = p.host
		p.addresses = append(p.addresses, p.host.Addrs()...)
	}
	for _, address := range options.Retrieval {
		p.retrieval = append(p.retrieval, multiaddr.StringCast(address))
	}

	settings := []engine.Option{
		engine.WithHost(p.host),
		engine.WithTopic(p.topic),
		engine.WithPublisherKind(options.Kind),
		engine.WithHttpPublisherListenAddr(fmt.Sprintf("127.0.0.1:%d", port)),
		engine.WithHttpPublisherHandlerPath(options.HandlerPath),
		engine.WithDirectAnnounce(options.AnnounceUrls...),
		engine.WithRetrievalAddrs(options.Retrieval...),
		engine.WithEntriesCacheCapacity(1 << 24),
	}
	if options.Hamt {
		settings = append(settings, engine.WithHamtEntries(multicodec.Murmur3X64_64, 3, 2))
	} else if options.ChunkSize > 0 {
		settings = append(settings, engine.WithChainedEntries(options.ChunkSize))
	}
	if options.Raw {
		settings = append(settings, engine.WithPublisherKind(engine.HttpPublisher), engine.WithHttpPublisherWithoutServer())
		for _, address := range p.addresses {
			settings = append(settings, engine.WithHttpPublisherAnnounceAddr(address.String()))
		}
	}
	if p.engine, err = engine.New(settings...); err != nil {
		return nil, err
	}
	p.engine.RegisterMultihashLister(p.list)
	if err = p.engine.Start(ctx); err != nil || !options.Raw {
		return p, err
	}
	return p, serveRaw(p.engine, raw)
}

// publish says who it is, then answers each line of stdin with one of stdout until stdin ends.
func publish(ctx context.Context, options publishOptions) (any, error) {
	p, err := startPublisher(ctx, options)
	if err != nil {
		return nil, err
	}
	reply := map[string]any{"result": map[string]any{"id": p.host.ID(), "addresses": p.addresses, "hostAddresses": p.host.Addrs()}}
	for input := json.NewDecoder(os.Stdin); ; {
		if err := output.Encode(reply); err != nil {
			return nil, err
		}
		var o order
		if err := input.Decode(&o); err == io.EOF {
			return nil, p.host.Close()
		} else if err != nil {
			return nil, err
		}
		result, err := p.obey(ctx, o)
		if reply = map[string]any{"result": result}; err != nil {
			reply = map[string]any{"error": err.Error()}
		}
	}
}
