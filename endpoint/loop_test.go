package endpoint

import (
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"classifier/wire"
)

// One echo's own socket sends the first datagram, as a forger would make it seem.
func TestTwoEchoesStopBouncingADatagram(t *testing.T) {
	for protocol, payload := range map[Protocol][]byte{
		SPUD:  spudPacket(1, wire.SPUDData, wire.SPUDNone, map[any]any{0: "hi"}),
		Magic: append(wire.NewMagic(1).Append(nil), "hi"...),
	} {
		c := DefaultEchoConfig()
		c.Protocol, c.Listen = protocol, []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}
		stopped := make(chan struct{}, 2)
		var sockets []*socket
		var running sync.WaitGroup
		t.Cleanup(running.Wait)
		for range 2 {
			echo, err := OpenEcho(c)
			if err != nil {
				t.Fatal(err)
			}
			sockets = append(sockets, echo.sockets[0])
			running.Go(func() {
				echo.Run(t.Context(), func(e Event) {
					if strings.Contains(e.Message, "keeps coming back") {
						stopped <- struct{}{}
					}
				})
			})
		}
		// SPUD's data goes back as data only on a running tube.
		payloads := [][]byte{payload}
		if protocol == SPUD {
			open := spudPacket(1, wire.SPUDOpen, wire.SPUDNone, nil)
			payloads = [][]byte{open, open, payload}
		}
		for i, p := range payloads {
			if err := sockets[i%2].write(datagram{remote: sockets[1-i%2].local, payload: p}, nil); err != nil {
				t.Fatal(err)
			}
		}
		select {
		case <-stopped:
		case <-time.After(30 * time.Second):
			t.Errorf("%s: the datagram is still going round", protocol)
		}
	}
}

func TestLoopBreakerSparesRealClients(t *testing.T) {
	refused := func(gap time.Duration, payload func(i int) []byte) (at []int) {
		var b loopBreaker
		for i := range 300 {
			if !b.allow(epoch.Add(time.Duration(i)*gap), datagram{remote: client, payload: payload(i)}) {
				at = append(at, i)
			}
		}
		return at
	}
	same := func(int) []byte { return []byte("hi") }
	if got := refused(repeatWindow-1, same); !slices.Equal(got, []int{8, 25, 58, 123, 252}) {
		t.Errorf("the same data: refused %v", got)
	}
	if got := refused(2*repeatWindow, same); got != nil {
		t.Errorf("the same data now and then: refused %v", got)
	}
	if got := refused(0, func(i int) []byte { return newBody(0, uint32(i), MinSize) }); got != nil {
		t.Errorf("changing data: refused %v", got)
	}
}
