package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"

	"github.com/ipni/go-libipni/announce/message"
	"github.com/ipni/go-libipni/mautil"
	"github.com/multiformats/go-multiaddr"
)

// parseOptions names a file of inputs, which would not fit in an argument.
type parseOptions struct{ File string }

type parsedAddress struct {
	Text   string `json:"text"`
	Bytes  []byte `json:"bytes"`
	Public bool   `json:"public"`
}

type parsedAnnounce struct {
	Cid       string   `json:"cid"`
	Addresses [][]byte `json:"addresses"`
	ExtraData []byte   `json:"extraData"`
	OrigPeer  string   `json:"origPeer"`
}

// parseEach applies parse to each item of the file's JSON list.
func parseEach[Input, Output any](parse func(Input) *Output) func(context.Context, parseOptions) (any, error) {
	return func(_ context.Context, options parseOptions) (any, error) {
		content, err := os.ReadFile(options.File)
		if err != nil {
			return nil, err
		}
		var inputs []Input
		if err := json.Unmarshal(content, &inputs); err != nil {
			return nil, err
		}
		outputs := make([]*Output, len(inputs))
		for i, input := range inputs {
			outputs[i] = parse(input)
		}
		return outputs, nil
	}
}

func describeAddress(address multiaddr.Multiaddr, err error) *parsedAddress {
	if err != nil {
		return nil
	}
	return &parsedAddress{address.String(), address.Bytes(), len(mautil.FilterPublic([]multiaddr.Multiaddr{address})) > 0}
}

func parseTextAddress(text string) *parsedAddress {
	return describeAddress(multiaddr.NewMultiaddr(text))
}

func parseBinaryAddress(encoded []byte) *parsedAddress {
	return describeAddress(multiaddr.NewMultiaddrBytes(encoded))
}

// parseAnnounce reads a request's body with the calls that an indexer in Go makes, as CBOR or else as JSON.
func parseAnnounce(body []byte) *parsedAnnounce {
	var announce message.Message
	if announce.UnmarshalCBOR(bytes.NewReader(body)) != nil {
		announce = message.Message{}
		if json.NewDecoder(bytes.NewReader(body)).Decode(&announce) != nil {
			return nil
		}
	}
	addresses, err := announce.GetAddrs()
	if err != nil || !announce.Cid.Defined() {
		return nil
	}
	announce.SetAddrs(addresses)
	return &parsedAnnounce{announce.Cid.String(), announce.Addrs, announce.ExtraData, announce.OrigPeer}
}
