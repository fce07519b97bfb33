package dataplane_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"classifier/dataplane"
	"classifier/ruleset"
	"classifier/wire"
)

// A host inside asks, and only the answer to that question comes back.
func Example() {
	rules, err := ruleset.Parse("rules.yaml", []byte(`
version: 1
default: drop
rules:
  - {name: replies, match: {state: confirmed}, action: pass}
  - {name: outbound, match: {from: inside}, action: pass}
`))
	if err != nil {
		log.Fatal(err)
	}
	const lan, wan = 0, 1
	ports := []dataplane.Port{{Name: "lan", Zone: ruleset.Inside, Peer: wan}, {Name: "wan", Zone: ruleset.Outside, Peer: lan}}
	policy, err := dataplane.NewPolicy(rules, ports, 1)
	if err != nil {
		log.Fatal(err)
	}
	engine, err := dataplane.New(dataplane.Options{Policy: policy, MaxFlows: 1000})
	if err != nil {
		log.Fatal(err)
	}
	defer engine.Close()

	frame := func(port uint8, src, dst string) dataplane.Frame {
		data := wire.Datagram{Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst), Payload: []byte("hello")}.AppendFrame(nil)
		return dataplane.Frame{Data: data, Length: uint32(len(data)), Link: wire.LinkEthernet, Port: port}
	}
	burst := []dataplane.Frame{
		frame(lan, "192.0.2.1:50000", "198.51.100.7:7"),
		frame(wan, "198.51.100.7:7", "192.0.2.1:50000"),
		frame(wan, "203.0.113.9:7", "192.0.2.1:50000"),
	}
	engine.Process(burst, time.Now().UnixNano())
	for _, f := range burst {
		fmt.Println(policy.RuleName(f.Rule), f.Fate == dataplane.Passed)
	}
	// Output:
	// outbound true
	// replies true
	// default false
}
