// Command interop plays the Go side of IPNI for the tests and the benchmark. ../go.ts describes and drives it.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
)

var output = json.NewEncoder(os.Stdout)

// command adapts a function to its options, which come as one JSON argument.
func command[Options any](run func(context.Context, Options) (any, error)) func(string) (any, error) {
	return func(argument string) (any, error) {
		var options Options
		if err := json.Unmarshal([]byte(argument), &options); err != nil {
			return nil, err
		}
		return run(context.Background(), options)
	}
}

var commands = map[string]func(string) (any, error){
	"publish":   command(publish),
	"find":      command(find),
	"provide":   command(provide),
	"providers": command(providers),
	"register":  command(register),
	"route":     command(route),
	"sync":      command(syncChain),

	"parse-text":     command(parseEach(parseTextAddress)),
	"parse-binary":   command(parseEach(parseBinaryAddress)),
	"parse-response": command(parseEach(parseResponse)),
	"parse-announce": command(parseEach(parseAnnounce)),
}

func main() {
	if len(os.Args) != 3 || commands[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "usage: interop publish|find|providers|register|route|sync|parse-… <options as JSON>")
		os.Exit(2)
	}
	result, err := commands[os.Args[1]](os.Args[2])
	if err == nil {
		err = output.Encode(result)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
