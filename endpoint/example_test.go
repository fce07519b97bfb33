package endpoint_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"time"

	"classifier/endpoint"
)

// A probe opens a SPUD tube to an echo on this host.
func Example() {
	echoConfig := endpoint.DefaultEchoConfig()
	echoConfig.Listen = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}
	echo, err := endpoint.OpenEcho(echoConfig)
	if err != nil {
		log.Fatal(err)
	}

	probeConfig := endpoint.DefaultProbeConfig()
	probeConfig.Count, probeConfig.Interval, probeConfig.Timeout = 3, 10*time.Millisecond, 30*time.Second
	probe, err := endpoint.OpenProbe(probeConfig, echo.Addrs()[0])
	if err != nil {
		log.Fatal(err)
	}

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go echo.Run(ctx, func(endpoint.Event) {})
	summary := probe.Run(ctx, func(endpoint.Event) {})
	fmt.Printf("%s: %d sent, %d answered\n", summary.Protocol, summary.Sent, summary.Received)
	// Output: spud: 3 sent, 3 answered
}
