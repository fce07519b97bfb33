package ipfix

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"classifier/dataplane"
	"classifier/internal/config"
)

const testDomain = 42

var started = time.Date(2026, 1, 2, 3, 4, 5, 6e6, time.UTC)

func twoWay() *dataplane.Flow {
	return &dataplane.Flow{
		App: "spud", InIndex: 1, OutIndex: 2,
		Class: "spud", Rule: "outbound", Started: started, Last: started.Add(1500 * time.Millisecond),
		Src: netip.MustParseAddr("192.0.2.1"), SrcPort: 50000, Dst: netip.MustParseAddr("198.51.100.7"), DstPort: 1402,
		Forward: dataplane.Traffic{Packets: 3, Bytes: 300}, Reverse: dataplane.Traffic{Packets: 5e9, Bytes: 6e12},
	}
}

func oneWay() *dataplane.Flow {
	return &dataplane.Flow{
		App: "mdns", InIndex: 3,
		Class: "dns", Rule: "default", Started: started, Last: started.Add(1500 * time.Millisecond),
		Src: netip.MustParseAddr("2001:db8::1"), SrcPort: 40000, Dst: netip.MustParseAddr("2001:db8::2"), DstPort: 53,
		Forward: dataplane.Traffic{Packets: 1, Bytes: 77},
	}
}

func dial(t *testing.T, address string) *Exporter {
	t.Helper()
	e, err := Dial(config.IPFIX{Collector: address, Domain: testDomain, TemplateInterval: time.Second, MessageSize: 1400})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	return e
}

func listen(t *testing.T, address string) net.PacketConn {
	t.Helper()
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	return conn
}

// expect reads a message, and checks its header and the ID of its first set.
func expect(t *testing.T, conn net.PacketConn, setID uint16, sequence uint32) {
	t.Helper()
	b := make([]byte, 2000)
	n, _, err := conn.ReadFrom(b)
	if err != nil {
		t.Fatal(err)
	}
	got := [...]uint32{uint32(be.Uint16(b)), uint32(be.Uint16(b[2:])), be.Uint32(b[8:]), be.Uint32(b[12:]), uint32(be.Uint16(b[16:]))}
	if want := [...]uint32{10, uint32(n), sequence, testDomain, uint32(setID)}; got != want {
		t.Fatalf("version, length, sequence, domain and set are %v, want %v", got, want)
	}
}

func TestTemplatesAreRepeated(t *testing.T) {
	t.Parallel()
	conn := listen(t, "127.0.0.1:0")
	e := dial(t, conn.LocalAddr().String())
	for _, sequence := range []uint32{0, 2} {
		e.Export(twoWay(), dataplane.EndIdle)
		e.Flush()
		expect(t, conn, templateSetID, sequence)
		expect(t, conn, templateIPv4, sequence)
		time.Sleep(time.Second)
	}
}

func TestTemplateIntervalAndMessageSizeAreTheConfiguredOnes(t *testing.T) {
	t.Parallel()
	conn := listen(t, "127.0.0.1:0")
	e, err := Dial(config.IPFIX{Collector: conn.LocalAddr().String(), Domain: testDomain, TemplateInterval: time.Hour, MessageSize: 512})
	if err != nil {
		t.Fatal(err)
	}
	defer e.Close()
	for range 3 {
		e.Export(twoWay(), dataplane.EndIdle)
	}
	expect(t, conn, templateSetID, 0)
	expect(t, conn, templateIPv4, 0)
	time.Sleep(1100 * time.Millisecond) // past the default interval
	e.Flush()
	expect(t, conn, templateIPv4, 5) // five records of 87 bytes fitted in the first
}

func TestCollectorThatStartsLate(t *testing.T) {
	t.Parallel()
	conn := listen(t, "127.0.0.1:0")
	address := conn.LocalAddr().String()
	conn.Close()
	e := dial(t, address)
	for range 5 {
		e.Export(twoWay(), dataplane.EndIdle)
		e.Flush()
	}
	for deadline := time.Now().Add(time.Minute); e.Lost() != 10; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d records lost, want 10", e.Lost())
		}
	}
	conn = listen(t, address)
	e.Export(oneWay(), dataplane.EndIdle)
	e.Close()
	expect(t, conn, templateSetID, 10)
	expect(t, conn, templateIPv6, 10)
	if e.Lost() != 10 {
		t.Errorf("%d records lost, want 10", e.Lost())
	}
}

func TestCollectorThatCannotBeDialled(t *testing.T) {
	e := dial(t, "127.0.0.1:99999")
	e.Export(twoWay(), dataplane.EndIdle)
	e.Close()
	if e.Lost() != 2 {
		t.Errorf("%d records lost, want 2", e.Lost())
	}
	if _, err := Dial(config.IPFIX{Collector: "127.0.0.1"}); err == nil || !strings.Contains(err.Error(), "host:port") {
		t.Errorf("an address with no port: got %v", err)
	}
}

func TestEveryRecordIsQueuedOrCounted(t *testing.T) {
	const flows, size = 1000, 512
	s := newSender(config.IPFIX{MessageSize: size}, 8) // never run, so its queue fills
	e := newExporter(s)
	for i := range flows {
		f := oneWay()
		f.Class, f.Rule = strings.Repeat("c", i%300), "x"+strings.Repeat("é", i)
		f.App, f.ServerName = f.Class, f.Rule
		e.Export(f, dataplane.EndIdle)
	}
	e.Flush()
	close(s.queue)
	queued := 0
	for m := range s.queue {
		if len(m.data) > size || int(m.sequence) != queued {
			t.Errorf("a message of %d bytes has sequence %d after %d records", len(m.data), m.sequence, queued)
		}
		queued += m.records
	}
	if queued == 0 || e.Lost() == 0 || queued+int(e.Lost()) != flows || e.current.sequence != flows {
		t.Errorf("%d queued, %d lost and %d numbered, of %d", queued, e.Lost(), e.current.sequence, flows)
	}
}

func TestLongNameIsCutBetweenCharacters(t *testing.T) {
	b := appendName(nil, "x"+strings.Repeat("é", 200), maxName)
	if b[0] != 253 || len(b) != 254 || !utf8.Valid(b[1:]) {
		t.Errorf("got %q", b)
	}
}
