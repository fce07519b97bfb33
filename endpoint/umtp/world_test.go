package umtp

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/wire"
)

var (
	group  = Channel{Group: netip.MustParseAddrPort("239.1.2.3:5004")}
	sender = netip.MustParseAddrPort("10.9.9.9:4000")
	narrow = Channel{group.Group, sender.Addr()}
)

func address(n int) netip.AddrPort { return netip.MustParseAddrPort(fmt.Sprintf("192.0.2.%d:9000", n)) }

type packet struct {
	from, to netip.AddrPort
	payload  []byte
}

// world is machines on a unicast network, with a clock that the test moves.
type world struct {
	t      testing.TB
	now    time.Time
	sites  map[netip.AddrPort]*site
	flying []packet
	seen   []packet
	cookie uint16
}

// site is a machine and its multicast network.
type site struct {
	*machine
	w           *world
	joined      map[Channel]bool
	multicasted []string
	lines       []string
	joinError   error
	onMulticast func(ttl uint8, data []byte)
}

func newWorld(t testing.TB) *world {
	return &world{t: t, now: time.Unix(1e9, 0), sites: map[netip.AddrPort]*site{}}
}

// start starts or restarts endpoint n. Its first cookies are the given ones.
func (w *world) start(n int, peers []int, change func(*Config), cookies ...uint16) *site {
	c := DefaultConfig()
	c.Listen = address(n)
	for _, p := range peers {
		c.Peers = append(c.Peers, address(p))
	}
	if change != nil {
		change(&c)
	}
	s := &site{w: w, joined: map[Channel]bool{}}
	err := c.Check()
	if err == nil {
		s.machine, err = newMachine(w.now, c, s, func() (cookie uint16) {
			if w.cookie++; len(cookies) == 0 {
				return w.cookie
			}
			cookie, cookies = cookies[0], cookies[1:]
			return cookie
		})
	}
	if err != nil {
		w.t.Fatal(err)
	}
	s.own = netip.MustParseAddrPort(fmt.Sprintf("10.0.%d.1:33333", n))
	w.sites[c.Listen] = s
	s.tick(w.now)
	w.settle()
	return s
}

func joining(ids ...Channel) func(*Config) {
	return func(c *Config) {
		for _, id := range ids {
			c.Joins = append(c.Joins, Join{Channel: id})
		}
	}
}

func (s *site) send(to netip.AddrPort, data []byte, t wire.UMTP) {
	s.w.flying = append(s.w.flying, packet{s.config.Listen, to, t.Append(slices.Clone(data))})
}

func (s *site) multicast(to netip.AddrPort, ttl uint8, data []byte) {
	s.multicasted = append(s.multicasted, fmt.Sprintf("%s ttl %d %s", to, ttl, data))
	if s.onMulticast != nil {
		s.onMulticast(ttl, data)
	}
}

func (s *site) join(id Channel) error {
	if s.joined[id] {
		s.w.t.Errorf("%s is joined twice", id)
	}
	if s.joinError == nil {
		s.joined[id] = true
	}
	return s.joinError
}

func (s *site) leave(id Channel) { delete(s.joined, id) }
func (s *site) log(line string)  { s.lines = append(s.lines, line) }

func (w *world) settle() {
	for n := 0; len(w.flying) > 0; n++ {
		if n > 10000 {
			w.t.Fatal("the endpoints never fall quiet")
		}
		p := w.flying[0]
		w.flying, w.seen = w.flying[1:], append(w.seen, p)
		if s := w.sites[p.to]; s != nil {
			s.fromTunnel(w.now, p.from, p.payload)
		}
	}
}

func (w *world) pass(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); {
		w.now = w.now.Add(time.Second)
		for n := range 10 {
			if s := w.sites[address(n)]; s != nil {
				s.tick(w.now)
			}
		}
		w.settle()
	}
}

// count returns how many packets of a command have been seen, and forgets them all.
func (w *world) count(command wire.UMTPCommand) (n int) {
	for _, p := range w.seen {
		if t, _, _ := wire.ParseUMTP(p.payload); t.Command == command {
			n++
		}
	}
	w.seen = nil
	return n
}

// hear gives a local datagram to every joined channel that a kernel would.
func (s *site) hear(to, from netip.AddrPort, ttl int, data string) {
	for _, id := range []Channel{{Group: to}, {to, from.Addr()}} {
		if s.joined[id] {
			s.fromGroup(s.w.now, id, from, ttl, []byte(data))
		}
	}
	s.w.settle()
}

// order sends a command, with the right cookies, to endpoint n.
func (s *site) order(n int, data string, t wire.UMTP) {
	s.machine.send(s.byAddress[address(n)], []byte(data), t)
	s.w.settle()
}

// expect checks what the site has multicast since it was last asked.
func (s *site) expect(want ...string) {
	s.w.t.Helper()
	if !slices.Equal(s.multicasted, want) {
		s.w.t.Errorf("%s multicast %q, want %q\n%s", s.config.Listen, s.multicasted, want, strings.Join(s.lines, "\n"))
	}
	s.multicasted = nil
}

func (s *site) expectDropped(reason dropReason, want uint64) {
	s.w.t.Helper()
	if got := s.dropped[reason].Load(); got != want {
		s.w.t.Errorf("%s: %d dropped as %s, want %d", s.config.Listen, got, dropReasonNames[reason], want)
	}
}

func (s *site) expectJoined(want int) {
	s.w.t.Helper()
	if len(s.joined) != want || s.groups.Load() != int64(want) {
		s.w.t.Errorf("%s has joined %v and counts %d, want %d", s.config.Listen, s.joined, s.groups.Load(), want)
	}
}
