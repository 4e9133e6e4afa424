package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
)

type parsedResponse struct {
	Status int    `json:"status"`
	Body   []byte `json:"body"`
}

// parseResponse gives Go's client these bytes as the answer to a GET, and then closes the connection.
func parseResponse(reply []byte) *parsedResponse {
	transport := &http.Transport{
		DisableCompression: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			client, server := net.Pipe()
			go func() {
				defer server.Close()
				if _, err := http.ReadRequest(bufio.NewReader(server)); err == nil {
					server.Write(reply)
				}
			}()
			return client, nil
		},
	}
	defer transport.CloseIdleConnections()
	request, _ := http.NewRequest("GET", "http://publisher.invalid/", nil)
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil
	}
	return &parsedResponse{response.StatusCode, append([]byte{}, body...)}
}
