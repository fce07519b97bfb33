package limit

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"classifier/internal/keyed"
)

const (
	second = int64(time.Second)
	epoch  = 1_800_000_000 * second
)

func TestMain(m *testing.M) {
	keyed.Seed(1)
	m.Run()
}

// The slow twin keeps every key's clocks in a map. The rates divide a second, so
// that nanoseconds are exact.
func TestAgreesWithSlowTwin(t *testing.T) {
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 0))
		rates := [2]int64{[]int64{0, 1, 10, 1000}[r.IntN(4)], []int64{0, 1000, 100_000}[r.IntN(3)]}
		burst := []int64{second / 1000, second / 10, 2 * second}[r.IntN(3)]
		l, clocks := New(uint64(rates[0]), uint64(rates[1]), time.Duration(burst), 1000), map[[2]uint64][2]int64{}
		// The limiter's clocks wrap in the course of the run.
		now := 100<<54 - second
		for i := range 20_000 {
			now += r.Int64N(second/1000) << (r.IntN(1000) / 999 * 10)
			key, size := [2]uint64{r.Uint64N(3), r.Uint64N(3)}, r.Int64N(1500)
			clock := clocks[key]
			want := max(clock[0], clock[1])-now <= burst
			for j, units := range [2]int64{1, size} {
				if want && rates[j] != 0 {
					clock[j] = max(clock[j], now) + units*second/rates[j]
				}
			}
			clocks[key] = clock
			got := l.Conforms(key, now)
			if i%2 == 0 {
				got = l.Take(key, uint32(size), now)
			} else if got {
				l.Charge(key, uint32(size), now)
			}
			if got != want {
				t.Fatalf("seed %d, packet %d: got %t, want %t", seed, i, got, want)
			}
		}
	}
}

// A scene is a flood on a simulated clock, with 100 offenders and
// 1,000 clients that send at 80% of the limit.
type scene struct {
	name          string
	limit         int64 // packets a second
	asBytes       bool  // the same limit, in bytes
	burst         time.Duration
	excess        int64 // offenders send this many times the limit
	lateOffenders bool  // they begin when the flood has filled the table
	packetsEach   int64 // from each forged source
	seconds       int64
	limiters      int
}

func TestTenMillionForgedSources(t *testing.T) {
	const offenders, clients, size = 100, 1000, 100
	for _, s := range []scene{
		{name: "100 a second", limit: 100, burst: 100 * time.Millisecond, excess: 100, seconds: 1},
		{name: "10 a second, late and slow offenders", limit: 10, burst: time.Second, excess: 3, lateOffenders: true, seconds: 4},
		{name: "bytes, with forged sources that repeat", limit: 50, asBytes: true, burst: 100 * time.Millisecond, excess: 10, lateOffenders: true, packetsEach: 2, seconds: 2},
		{name: "1 a second, in 1 MB", limit: 1, burst: 100 * time.Millisecond, excess: 50, lateOffenders: true, seconds: 200, limiters: 256},
	} {
		t.Run(s.name, func(t *testing.T) {
			const forged = 10_000_000
			l := New(uint64(s.limit), 0, s.burst, s.limiters)
			if s.asBytes {
				l = New(0, uint64(s.limit*size), s.burst, s.limiters)
			}
			start, end := epoch, epoch+s.seconds*second
			if s.lateOffenders {
				start += s.seconds * second / 4
			}
			var passed [offenders]int64
			var offences, clientPackets, lost int64
			var keys [50][2]uint64
			for sent := int64(0); sent < forged; sent += int64(len(keys)) {
				now := epoch + sent*(s.seconds*second/forged)
				for i := range keys {
					keys[i] = [2]uint64{0, uint64(sent) + uint64(i)}
				}
				for _, key := range keys {
					for range max(1, s.packetsEach) {
						if !l.Take(key, size, now) {
							lost++
						}
					}
				}
				for ; start+offences*second/(offenders*s.limit*s.excess) <= now; offences++ {
					if l.Take([2]uint64{1, uint64(offences % offenders)}, size, now) {
						passed[offences%offenders]++
					}
				}
				for ; epoch+clientPackets*second/(clients*s.limit*8/10) <= now; clientPackets++ {
					if !l.Take([2]uint64{2, uint64(clientPackets % clients)}, size, now) {
						lost++
					}
				}
			}
			allowed, worst := float64(s.limit)*(time.Duration(end-start)+s.burst).Seconds(), 0.0
			for _, n := range passed {
				worst = max(worst, math.Abs(float64(n)/allowed-1))
			}
			t.Logf("in %d bytes, the worst offender is %.1f%% off its %.0f packets; clients sent %d packets and lost %d",
				l.Bytes(), 100*worst, allowed, clientPackets, lost)
			if worst > 0.1 || lost > 0 {
				t.Error("want every offender within 10%, and no innocent packet lost")
			}
		})
	}
}

// Sources that stay at the limit fill every slot before the offender comes.
func TestSquattersCannotLockAnOffenderOut(t *testing.T) {
	const squatters, rounds = 8 * MinBytes / slotBytes, 60
	l := New(10, 0, time.Second, SharedBytes/MinBytes)
	passed := 0
	for i := range int64(rounds * squatters) {
		now := epoch + i*second/10/squatters
		l.Take([2]uint64{0, uint64(i % squatters)}, 0, now)
		if i > 10*squatters && i%64 == 0 && l.Take([2]uint64{1, 1}, 0, now) {
			passed++
		}
	}
	if sent := 50 * squatters / 64; passed > sent/5 {
		t.Errorf("%d of the offender's %d packets passed", passed, sent)
	}
}

func TestOneLimitAndOneBanAcrossLcores(t *testing.T) {
	const lcores, offenders, steps = 4, 100, 400_000
	l := New(100, 0, time.Second, 1)
	var passed, bans [offenders]atomic.Int64
	var step, lost atomic.Int64
	var all sync.WaitGroup
	for range lcores {
		all.Go(func() {
			for i := step.Add(1); i < steps; i = step.Add(1) {
				now, offender := epoch+i*second/2/steps, i%offenders
				if !l.Take([2]uint64{0, uint64(i)}, 0, now) {
					lost.Add(1)
				}
				if key := [2]uint64{1, uint64(offender)}; l.Take(key, 0, now) {
					passed[offender].Add(1)
				} else if l.ShouldBan(key, now) {
					bans[offender].Add(1)
				}
			}
		})
	}
	all.Wait()
	for i := range passed {
		// Half a second may touch two periods.
		if n, banned := passed[i].Load(), bans[i].Load(); n < 145 || n > 155 || banned < 1 || banned > 2 {
			t.Errorf("offender %d: %d packets passed, want 150; %d bans, want 1 or 2", i, n, banned)
		}
	}
	if lost.Load() > 0 || l.ShouldBan([2]uint64{0, 1}, epoch) {
		t.Errorf("%d innocent packets were lost, or their source was banned", lost.Load())
	}
}

func TestKeys(t *testing.T) {
	addr := [2]uint64{0x1111_2222_3333_4444, 0x5555_6666_7777_8888}
	for _, c := range []struct {
		bits int
		v6   bool
		want [2]uint64
	}{
		{32, false, [2]uint64{math.MaxUint64, 0x7777_8888}},
		{24, false, [2]uint64{math.MaxUint64, 0x7777_8800}},
		{0, false, [2]uint64{math.MaxUint64, 0}},
		{128, true, addr},
		{112, true, [2]uint64{addr[0], 0x5555_6666_7777_0000}},
		{64, true, [2]uint64{addr[0], 0}},
		{48, true, [2]uint64{0x1111_2222_3333_0000, 0}},
		{0, true, [2]uint64{}},
	} {
		if p := NewPrefix(min(c.bits, 32), c.bits); p.Key(addr, c.v6) != c.want {
			t.Errorf("/%d, IPv6 %t: got %x, want %x", c.bits, c.v6, p.Key(addr, c.v6), c.want)
		}
	}
}

func TestMemory(t *testing.T) {
	for _, c := range []struct {
		packets, bytes uint64
		limiters, want int
	}{
		{10, 0, 1, MaxBytes},
		{100, 0, 1, 5_120_000},
		{1_000_000, 0, 1, MinBytes},
		{0, 1_000_000, 1, 200_000},
		{1, 1, 1024, SharedBytes / 1024},
	} {
		if got := New(c.packets, c.bytes, time.Second, c.limiters).Bytes(); got != c.want {
			t.Errorf("%+v: got %d bytes", c, got)
		}
	}
}

func BenchmarkForgedSources(b *testing.B) {
	l := New(100, 0, time.Second, 1)
	var keys [64][2]uint64
	for i := int64(0); b.Loop(); i += int64(len(keys)) {
		for j := range keys {
			keys[j][1] = uint64(i) + uint64(j)
		}
		for _, key := range keys {
			l.Take(key, 60, epoch+i*50)
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(keys)), "ns/packet")
}
