// Prove lists what some functions of the classifier do that an lcore must not.
// With no argument it checks all that the poll loop reaches:
//
//	go run ./internal/nowait/proof/prove [-main PACKAGE] [REGEXP]
package main

import (
	"flag"
	"fmt"
	"log"
	"os"

	"classifier/internal/nowait/proof"
)

func main() {
	mainPackage := flag.String("main", "classifier/cmd/classifier", "the program to build")
	flag.Parse()
	log.SetFlags(0)
	program, err := proof.Build(*mainPackage)
	if err != nil {
		log.Fatal(err)
	}
	result, err := program.CheckLcores()
	if flag.NArg() > 0 {
		result, err = program.Check(flag.Arg(0))
	}
	if err != nil {
		log.Fatal(err)
	}
	for _, v := range result.Violations {
		fmt.Println(v)
	}
	fmt.Printf("%d violations in %d functions\n", len(result.Violations), len(result.Reached))
	if len(result.Violations) > 0 {
		os.Exit(1)
	}
}
