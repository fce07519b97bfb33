package ruleset_test

import (
	"fmt"
	"log"

	"classifier/ruleset"
)

// Compile a ruleset, and ask which rule some datagrams take.
func Example() {
	set, err := ruleset.Parse("rules.yaml", []byte(`
version: 1
default: drop
rules:
  - {name: oversized, match: {dst_port: 27015, length: 1200-1472}, action: drop}
  - {name: game, match: {dst_port: 27015}, action: pass}
`))
	if err != nil {
		log.Fatal(err)
	}
	for _, length := range []uint16{25, 1400} {
		facts := ruleset.Facts{From: ruleset.Outside, HasPorts: true, SrcPort: 50000, DstPort: 27015, Length: length}
		rule := set.Rules[set.Match(&facts)]
		fmt.Printf("%d bytes: %s, by rule %s\n", length, rule.Action, rule.Name)
	}
	// Output:
	// 25 bytes: pass, by rule game
	// 1400 bytes: drop, by rule oversized
}

// An error names the file, the line, the column and the cure.
func ExampleParse() {
	_, err := ruleset.Parse("rules.yaml", []byte(`version: 1
default: drop
rules:
  - {name: outbound, match: {app: qiuc}, action: pass}
`))
	fmt.Println(err)
	// Output:
	// rules.yaml:4:35: rule "outbound": unknown app "qiuc" (did you mean "quic"?)
}
