package app

import (
	"flag"
	"math/rand/v2"
	"os"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"classifier/wire"
)

var randomPayloads = flag.Int("payloads", 1_000_000, "how many random payloads to try on unassigned ports, and a tenth as many on each app's")

func sample(id ID, count uint32, reply bool) []byte {
	return id.AppendSample(nil, wire.Example{ID: 0x9123456789abcdef, Count: count, Reply: reply, Size: 200})
}

func TestTheTable(t *testing.T) {
	for id, r := range apps {
		if r.name == "" || slices.Index(Names(), r.name) != id {
			t.Errorf("app %d has the name %q", id, r.name)
		}
		if r.tell != nil {
			if name := runtime.FuncForPC(reflect.ValueOf(r.tell).Pointer()).Name(); !regexp.MustCompile(`/app\.tell\w+$`).MatchString(name) {
				t.Errorf("%s: the check of the packet path would miss %s", r.name, name)
			}
			for _, port := range r.ports {
				if portApp(port) != ID(id) {
					t.Errorf("%s and %v share port %d", r.name, portApp(port), port)
				}
			}
		}
	}
	for class, name := range wire.ClassNames() {
		want := name
		if slices.Contains([]string{"udp", "non-udp", "malformed", "fragment"}, name) {
			want = "unknown"
		}
		if got := OfClass(wire.Class(class)); got.String() != want {
			t.Errorf("class %s is app %v", name, got)
		}
	}
	if id, _, _ := Identify(sample(NTP, 0, false), 48, 1, 123, wire.FirstSignature+1, 0, Flow{}); id != Signature || Count >= Signature {
		t.Errorf("a signature is %v", id)
	}
}

func TestSamplesGetTheirNames(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, id := range sampled() {
		for trial := range 200 {
			c, replies := to(id.SamplePort()), trial%2 == 1
			e := wire.Example{ID: r.Uint64()}
			for e.Count = range uint32(8) {
				e.Reply, e.Size = replies && e.Count%2 == 1, r.IntN(1600)
				p := id.AppendSample(nil, e)
				got, message := c.send(t, p, len(p), e.Reply)
				if id == RTP && opens(e) {
					continue
				}
				if got != id || id.HasMessages() && opens(e) && message != responseIf(e.Reply) {
					t.Fatalf("%v, %+v: %v %v: %x", id, e, got, message, p)
				}
			}
		}
	}
}

// randomly sends lone random payloads, half of them of at most 128 bytes.
func randomly(t *testing.T, count int, ports func(*rand.Rand) (client, server uint16)) (named map[ID]int, total int) {
	r, buffer := rand.New(rand.NewPCG(2, 2)), make([]byte, 1<<20)
	named = map[ID]int{}
	for i := range count {
		if i%(1<<16) == 0 {
			fillRandom(r, buffer)
		}
		size := 1 + r.IntN([]int{128, 1472}[i%2])
		var c conversation
		c.client, c.server = ports(r)
		if id, _ := c.send(t, buffer[i%(1<<16)*15:][:size], size, r.IntN(2) == 0); id != Unknown {
			named[id]++
			total++
		}
	}
	return named, total
}

// assigned has the ports of the classes and the apps.
var assigned = func() (ports [1 << 16]bool) {
	for _, r := range apps {
		for _, port := range r.ports {
			ports[port] = true
		}
	}
	for class := range wire.FirstSignature {
		ports[class.ExamplePort()] = true
	}
	ports[5349] = true // DTLS's second
	return ports
}()

func unassignedPort(r *rand.Rand) uint16 {
	for {
		if port := uint16(r.Uint32()); !assigned[port] {
			return port
		}
	}
}

func TestRandomPayloadsStayUnknown(t *testing.T) {
	named, total := randomly(t, *randomPayloads, func(r *rand.Rand) (uint16, uint16) { return unassignedPort(r), unassignedPort(r) })
	t.Logf("%d of %d: %v", total, *randomPayloads, named)
	if total > max(*randomPayloads/1_000_000, 1) {
		t.Error("more than one in a million got a name")
	}
}

func TestAPortAloneNamesNothing(t *testing.T) {
	count := *randomPayloads / 10
	for id, row := range apps {
		if len(row.ports) == 0 || row.tell == nil && row.sample == nil {
			continue
		}
		for _, port := range slices.Compact([]uint16{row.ports[0], row.ports[len(row.ports)-1]}) {
			named, total := randomly(t, count, func(*rand.Rand) (uint16, uint16) { return clientPort, port })
			t.Logf("%s, port %d: %.4f%% %v", row.name, port, 100*float64(total)/float64(count), named)
			limit := count / 100
			if ID(id) == QUIC { // A short header has two bits to go by.
				limit = count / 4
			}
			if total > limit {
				t.Errorf("%s names too many", row.name)
			}
		}
	}
}

func TestRandomFlowsStayUnknownAndOnTheFastPath(t *testing.T) {
	const flows, packets = 100, 2000
	r, buffer := rand.New(rand.NewPCG(3, 3)), make([]byte, 256)
	unsure := 0
	for range flows {
		c := to(unassignedPort(r))
		for range packets {
			p := fillRandom(r, buffer[:20+r.IntN(200)])
			if Settled(c.flow.Stage, be32(p, 0), len(p)) == Unsure {
				unsure++
			}
			if id, _ := c.send(t, p, len(p), r.IntN(2) == 0); id != Unknown {
				t.Fatalf("%x is %v", p, id)
			}
		}
	}
	share := float64(unsure) / (flows * packets)
	if t.Logf("%.1f%% need Identify", 100*share); share > 0.08 {
		t.Error("too many")
	}
}

func TestBulkTrafficTakesTheFastPath(t *testing.T) {
	for _, id := range []ID{RTP, RTCP, MPEGTS, SRT, ESP, OpenVPN, L2TP, Teredo, RakNet} {
		c := to(id.SamplePort())
		for count := range uint32(4) {
			p := sample(id, count, false)
			if got := Settled(c.flow.Stage, be32(p, 0), len(p)); count == 3 && got != id {
				t.Errorf("%v is %v", id, got)
			}
			c.send(t, p, len(p), false)
		}
	}
	call := to(otherPort)
	for _, spelled := range []string{stunBinding, dtlsHello} {
		p := payload(spelled[1:])
		call.send(t, p, len(p), false)
	}
	for spelled, want := range map[string]ID{stunBinding: STUN, dtlsHello: DTLS} {
		p := payload(spelled[1:])
		if got, _ := OfBuiltin(call.flow.Stage, wire.Builtin(p, len(p), 1, 2), p); got != want {
			t.Errorf("in a call, %v is %v", want, got)
		}
	}
}

// The tables behind Settled must say what the rules and the starts that made them do.
func TestSettledAgreesWithItsRules(t *testing.T) {
	for stage := range Stage(Stages) {
		for head := range uint32(1 << 16) {
			first, second, want, least := byte(head>>8), byte(head), Unsure, headSize
			switch {
			case stage >= askPorts:
			case stage.shown() == shownNothing:
				want = Unknown
				for _, r := range apps {
					if slices.ContainsFunc(r.starts, func(s start) bool { return !s.early && s.first(first) && s.second(second) }) {
						want = Unsure
					}
				}
			default:
				for _, rule := range slices.Backward(bulkRules[stage]) {
					if rule.first(first) && rule.second(second) {
						want, least = rule.app, int(rule.least)
					}
				}
			}
			if got := Settled(stage, head<<16, 1000); got != want || Settled(stage, head<<16, least-1) != Unsure {
				t.Fatalf("stage %d, %04x: %v, want %v", stage, head, got, want)
			}
		}
	}
}

type seed struct {
	payload []byte
	port    uint16
}

func seeds() (all []seed) {
	for _, id := range sampled() {
		for count := range uint32(3) {
			all = append(all, seed{sample(id, count, count == 1), id.SamplePort()})
		}
	}
	for _, tc := range cases {
		for _, s := range tc.steps {
			p, _ := s.parse()
			all = append(all, seed{p, tc.port})
		}
	}
	return all
}

// Every payload is cut at every length and damaged in many ways, in every stage.
func TestCutAndDamagedPayloads(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 4))
	for _, s := range seeds() {
		for trial := range 3000 {
			p, size := slices.Clone(upTo(s.payload, 300)), len(s.payload)
			for range trial % 3 {
				p[r.IntN(min(len(p), 48))] = []byte{0, 1, 0xff, byte(r.Uint32())}[r.IntN(4)]
			}
			if p = upTo(p, trial/3%301); r.IntN(2) == 0 {
				size = len(p)
			}
			c := to([]uint16{s.port, otherPort}[r.IntN(2)])
			c.flow.Stage = Stage(r.IntN(2) * r.IntN(Stages))
			c.send(t, p, size, r.IntN(2) == 0)
		}
	}
}

// FuzzIdentify reaches every app's test: the seeds hold each one's samples and ports.
func FuzzIdentify(f *testing.F) {
	for _, s := range seeds() {
		f.Add(s.payload, uint16(0), s.port, uint8(0), uint64(0))
	}
	f.Fuzz(func(t *testing.T, p []byte, missing, port uint16, stage uint8, memory uint64) {
		for _, c := range []*conversation{to(port), to(otherPort), {client: port, server: port}} {
			c.flow = Flow{Stage(stage % Stages), memory}
			for _, reply := range []bool{false, true, false} {
				c.send(t, p, len(p)+int(missing), reply)
			}
		}
	})
}

// FuzzEachApp gives every test every payload, past the index that would spare it most.
func FuzzEachApp(f *testing.F) {
	for _, s := range seeds() {
		f.Add(s.payload, uint16(0), uint8(0))
	}
	f.Fuzz(func(t *testing.T, p []byte, missing uint16, stage uint8) {
		for _, r := range apps {
			if r.tell == nil {
				continue
			}
			for _, port := range append([]uint16{0}, r.ports...) {
				c := clues{shown: Stage(stage).shown()}.on(port, port != 0 && stage&0x80 != 0, port != 0 && stage&0x40 != 0)
				if found := r.tell(slices.Clip(p), len(p)+int(missing), c); found.message != NoMessage && !found.app.HasMessages() {
					t.Errorf("%s: %+v", r.name, found)
				}
			}
		}
	})
}

func TestNothingAllocates(t *testing.T) {
	all := seeds()
	var q Question
	if n := testing.AllocsPerRun(3, func() {
		for _, s := range all {
			Identify(s.payload, len(s.payload), clientPort, s.port, wire.ClassUDP, 0, Flow{})
			ReadQuestion(s.payload, &q)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// The manual's table has a row for each app that has a test or is no class:
// name | ports | any port | messages | ...
func TestTheManualListsEveryApp(t *testing.T) {
	manual, err := os.ReadFile("../../docs/apps.md")
	if err != nil {
		t.Fatal(err)
	}
	yesNo := map[bool]string{true: "yes", false: "no"}
	for id, r := range apps {
		if !strings.Contains(string(manual), "`"+r.name+"`") {
			t.Errorf("docs/apps.md lacks %s", r.name)
		}
		if r.sample == nil {
			continue
		}
		ports := slices.Sorted(slices.Values(r.ports))
		if ID(id) == ESP {
			ports = []uint16{natTraversalPort}
		}
		var listed []string
		for _, port := range ports {
			listed = append(listed, strconv.Itoa(int(port)))
		}
		if len(listed) > 8 {
			listed = []string{listed[0] + "-" + listed[len(listed)-1]}
		}
		anyPort := r.starts != nil || ID(id) == RPC || ID(id) == ESP
		want := "| `" + r.name + "` | " + strings.Join(listed, ", ") + " | " + yesNo[anyPort] + " | " + yesNo[r.messages] + " |"
		if !strings.Contains(string(manual), strings.ReplaceAll(want, "|  |", "| |")) {
			t.Errorf("docs/apps.md lacks the row %s", want)
		}
	}
}

var sink ID

func BenchmarkIdentify(b *testing.B) {
	const count, size = 4096, 64
	r := rand.New(rand.NewPCG(5, 5))
	random, ports := fillRandom(r, make([]byte, count*size)), make([]uint16, count)
	for i := range ports {
		ports[i] = unassignedPort(r)
	}
	b.Run("random", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			sink, _, _ = Identify(random[i%count*size:][:size], size, ports[i%count], otherPort, wire.ClassUDP, 0, Flow{})
		}
	})
	b.Run("settled", func(b *testing.B) {
		for i := range b.N {
			sink = Settled(Stage(shownNothing), be32(random, i%count*size), size)
		}
	})
	for _, id := range []ID{NTP, Memcached, CLDAP, SSDP, SNMP, WSDiscovery, RPC, A2S} {
		p, port := sample(id, 1, true), id.SamplePort()
		b.Run(id.String()+"-response", func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				sink, _, _ = Identify(p, len(p), port, ports[i%count], wire.ClassUDP, 0, Flow{})
			}
		})
	}
}
