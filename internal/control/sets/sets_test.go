package sets

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"classifier/internal/addrset"
	"classifier/internal/control/refusal"
	"classifier/internal/control/state"
	"classifier/ruleset"
)

// The tests against a real etcd are in package appliance, which has a whole node.

// rig is a store with one set, named feed. It is never started, so that the tests keep its time.
type rig struct {
	*Store
	t   testing.TB
	log *bytes.Buffer
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func options(dir string, log *bytes.Buffer) Options {
	rules := &ruleset.Set{Sets: []ruleset.AddressSet{{Name: "feed"}}}
	return Options{StateDir: dir, Rules: func() *ruleset.Set { return rules }, Log: slog.New(slog.NewTextHandler(log, nil))}
}

func open(t testing.TB, dir string) rig {
	t.Helper()
	log := new(bytes.Buffer)
	st, err := Open(options(dir, log))
	must(t, err)
	return rig{st, t, log}
}

// crash returns what a start would find if the process ended now.
func (r rig) crash() rig { return open(r.t, r.StateDir) }

func (r rig) path(suffix string) string { return filepath.Join(r.StateDir, folderName, "feed"+suffix) }

func (r rig) read(suffix string) []byte {
	data, err := os.ReadFile(r.path(suffix))
	must(r.t, err)
	return data
}

func (r rig) add(ttl time.Duration, prefixes ...netip.Prefix) {
	r.t.Helper()
	_, err := r.Add(r.t.Context(), "feed", prefixes, ttl)
	must(r.t, err)
}

func (r rig) load(prefixes ...netip.Prefix) {
	r.t.Helper()
	list, err := addrset.NewList(prefixes...)
	must(r.t, err)
	_, err = r.Replace(r.t.Context(), "feed", list)
	must(r.t, err)
}

func (r rig) ban(p netip.Prefix, until time.Time) {
	must(r.t, r.Registry().Get("feed").Ban(p, until.UnixNano()))
}

// contents lists each element as its address, its origin and whether it has a lifetime.
func (r rig) contents() (lines []string) {
	elements, _, err := r.Elements("feed", "", netip.Prefix{}, addrset.MaxElements)
	must(r.t, err)
	for _, e := range elements {
		lines = append(lines, fmt.Sprint(e.Address, " ", e.Origin, " ", !e.Expires.IsZero()))
	}
	slices.Sort(lines)
	return lines
}

func host(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 32)
}

func hosts(count int) (prefixes []netip.Prefix) {
	for n := range count {
		prefixes = append(prefixes, host(n))
	}
	return prefixes
}

func TestRandomChangesAndCrashesAgreeWithAMap(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	pool := append(hosts(8), netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("0.0.0.0/0"),
		netip.MustParsePrefix("2001:db8::/32"), netip.MustParsePrefix("2001:db8::1/128"))
	r := open(t, t.TempDir())
	timed, banned := map[netip.Prefix]bool{}, map[netip.Prefix]bool{} // a listed prefix is a key of timed
	for step := range 600 {
		p := pool[random.IntN(len(pool))]
		wasTimed, listed := timed[p]
		switch random.IntN(12) {
		case 0, 1:
			r.add(0, p)
			timed[p] = false
		case 2, 3:
			r.add(time.Hour, p)
			timed[p] = wasTimed || !listed
		case 4, 5:
			r.ban(p, time.Now().Add(time.Hour))
			banned[p] = true
		case 6, 7:
			if _, err := r.Remove(t.Context(), "feed", []netip.Prefix{p}); (err == nil) != (listed || banned[p]) {
				t.Fatalf("step %d: removing %v gave %v", step, p, err)
			}
			delete(timed, p)
			delete(banned, p)
		case 8:
			r.load(p, pool[0])
			timed = map[netip.Prefix]bool{p: false, pool[0]: false}
		case 9:
			if random.IntN(4) == 0 {
				_, err := r.Clear(t.Context(), "feed")
				must(t, err)
				clear(timed)
				clear(banned)
			}
		default:
			r.flushBans(r.get("feed"), time.Now(), true)
			r = r.crash()
		}
		var want []string
		for p, hasLifetime := range timed {
			want = append(want, fmt.Sprint(addrset.Element{Prefix: p}, " api ", hasLifetime))
		}
		for p := range banned {
			want = append(want, fmt.Sprint(addrset.Element{Prefix: p}, " ban true"))
		}
		if slices.Sort(want); !slices.Equal(r.contents(), want) {
			t.Fatalf("step %d: got %q, want %q", step, r.contents(), want)
		}
	}
}

func TestVersion1FileOpens(t *testing.T) {
	// A snapshot of 192.0.2.0/24 and 198.51.100.1, and then a change that removes
	// the second and adds 2001:db8::1 until the year 2200.
	file, err := hex.DecodeString("636c6173736966696572207365740a01" +
		"c2caa77a0000000b000000000000000000000000000000000218c000020000c6336401" +
		"bcc5563e0000000000000000000000000000000000000000" +
		"5ea5c9ca0000001e0000000000000000000000000000000008c63364010520010db800000000000000000000000164ba043ac9ba0000")
	must(t, err)
	r := open(t, t.TempDir())
	must(t, errors.Join(os.Mkdir(filepath.Dir(r.path("")), 0o700), os.WriteFile(r.path(listSuffix), file, 0o600)))
	if got, want := r.crash().contents(), []string{"192.0.2.0/24 api false", "2001:db8::1 api true"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	file[len(magic)]++
	must(t, os.WriteFile(r.path(listSuffix), file, 0o600))
	if _, err := Open(options(r.StateDir, r.log)); err == nil || !strings.Contains(err.Error(), "has format 2") {
		t.Errorf("a newer format gave %v", err)
	}
}

func TestCrashInTheMiddleOfAChangeLosesOnlyThatChange(t *testing.T) {
	t.Parallel()
	r := open(t, t.TempDir())
	r.load(host(1))
	r.add(0, host(2))
	before, want := len(r.read(listSuffix)), r.contents()
	r.add(0, host(3), host(4))
	whole := r.read(listSuffix)
	for length := before; length < len(whole); length++ {
		for _, zeros := range []int{0, 4096} {
			must(t, os.WriteFile(r.path(listSuffix), append(whole[:length:length], make([]byte, zeros)...), 0o600))
			after := r.crash()
			if !slices.Equal(after.contents(), want) || strings.Contains(after.log.String(), "ERROR") {
				t.Fatalf("cut at %d: got %q\n%s", length, after.contents(), after.log)
			}
			if after.add(0, host(5)); len(after.crash().contents()) != 3 {
				t.Fatalf("cut at %d: the next change left %q", length, after.crash().contents())
			}
		}
	}
}

func TestDamageIsReportedAndSetAside(t *testing.T) {
	t.Parallel()
	r := open(t, t.TempDir())
	r.load(host(1), host(2))
	r.add(0, host(3))
	lastChange := len(r.read(listSuffix))
	r.add(0, host(4))
	whole := r.read(listSuffix)
	for i := range lastChange {
		if i == len(magic) {
			continue // the version
		}
		damaged := slices.Clone(whole)
		damaged[i] ^= 0x10
		must(t, os.WriteFile(r.path(listSuffix), damaged, 0o600))
		after := r.crash()
		reported := strings.Contains(after.log.String(), "may have lost elements")
		if reported && !bytes.Equal(r.read(listSuffix+asideSuffix), damaged) || !reported && !strings.Contains(after.log.String(), "cut short") {
			t.Fatalf("byte %d: %s", i, after.log)
		}
	}
}

func TestFailingDiskRefusesAChange(t *testing.T) {
	r := open(t, t.TempDir())
	r.load(host(1))
	must(t, errors.Join(os.Remove(r.path(listSuffix)), os.Mkdir(r.path(listSuffix), 0o700)))
	_, errAdd := r.Add(t.Context(), "feed", hosts(3), 0)
	_, errClear := r.Clear(t.Context(), "feed")
	r.maintain(time.Now(), false)
	if !refusal.Is(errAdd, refusal.Unstored) || !refusal.Is(errClear, refusal.Unstored) || len(r.contents()) != 1 || r.List()[0].Problem == "" {
		t.Fatalf("got %v and %v, and the set is %+v", errAdd, errClear, r.List())
	}
	must(t, os.Remove(r.path(listSuffix)))
	if r.maintain(time.Now().Add(time.Minute), false); len(r.crash().contents()) != 1 || r.List()[0].Problem != "" {
		t.Errorf("once the disk works, it has %q, and the set is %+v", r.crash().contents(), r.List())
	}
}

func TestSmallChangesWriteLittle(t *testing.T) {
	t.Parallel()
	r := open(t, t.TempDir())
	feed := hosts(100_000)
	r.load(feed...)
	j := &r.get("feed").journal
	before := j.written
	if r.load(feed...); j.written != before {
		t.Errorf("loading the same feed wrote %d bytes", j.written-before)
	}
	if r.add(time.Hour, host(200_000)); j.written-before != blockHeader+13 {
		t.Errorf("adding one address wrote %d bytes", j.written-before)
	}
	if after := r.crash().List()[0]; after.Size != len(feed)+1 {
		t.Errorf("after a crash it is %+v", after)
	}
}

func TestJournalDoesNotGrowForEver(t *testing.T) {
	r := open(t, t.TempDir())
	for range 100 {
		r.add(time.Hour, hosts(1000)...)
		r.get("feed").retryDisk = time.Time{}
		r.maintain(time.Now(), false)
	}
	if size := len(r.read(listSuffix)); size > 14*(3*1000+slack) || len(r.crash().contents()) != 1000 {
		t.Errorf("the file has %d bytes for %d elements", size, len(r.crash().contents()))
	}
}

func TestLifetimesRunOnWhileTheApplianceIsDown(t *testing.T) {
	r := open(t, t.TempDir())
	r.add(time.Hour, host(1), host(2))
	r.add(time.Millisecond, host(1))
	time.Sleep(2 * time.Millisecond)
	if after := r.crash(); !slices.Equal(after.contents(), []string{"10.0.0.2 api true"}) || after.List()[0].Size != 1 {
		t.Errorf("got %q", after.contents())
	}
}

func TestStreamOfBansKeepsToTheBudget(t *testing.T) {
	t.Parallel()
	const seconds, perSecond = 120, 5000
	r := open(t, t.TempDir())
	b, now := &r.get("feed").bans, time.Now()
	var batches int
	var beforeLast int64
	for second := range seconds {
		for i := range perSecond {
			r.ban(host(second*perSecond+i), now.Add(10*time.Second))
		}
		now = now.Add(time.Second)
		written := b.journal.written
		if r.maintain(now, false); b.journal.written != written {
			batches, beforeLast = batches+1, written
		}
		if b.count > r.get("feed").live.Bans()+2*slack {
			t.Fatalf("%d bans are pending", b.count)
		}
	}
	if batches < 2 || batches > seconds/5 || beforeLast > seconds*banRate {
		t.Errorf("%d bytes in %d batches", b.journal.written, batches)
	}
}

func TestBansAreStoredInSecondsAndLiftedAtOnce(t *testing.T) {
	r, now := open(t, t.TempDir()), time.Now()
	for i := range 3 {
		r.ban(host(i), now.Add(time.Hour))
		r.maintain(now.Add(time.Duration(i)*banInterval), false)
		if got := r.crash().contents(); len(got) != i+1 {
			t.Fatalf("after a crash it has %q", got)
		}
	}
	_, err := r.Remove(t.Context(), "feed", hosts(2))
	must(t, err)
	if got := r.crash().contents(); !slices.Equal(got, []string{"10.0.0.2 ban true"}) {
		t.Errorf("after a crash it has %q", got)
	}
}

func FuzzJournal(f *testing.F) {
	f.Add(encodeRecords([]record{{addrset.Element{Prefix: host(1), Until: 5}, false}, {addrset.Element{Prefix: netip.MustParsePrefix("::/0")}, true}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		head := append([]byte(magic), fileVersion)
		_, _, _ = new(journal).read(bytes.NewReader(append(head, data...)), 1)
		// With good checksums, the records themselves are read.
		var at state.SetPosition
		list, _, err := new(journal).read(bytes.NewReader(appendBlock(appendBlock(head, at, data), at, nil)), 1)
		again := new(addrset.List)
		if _, errAgain := replay(again, encodeList(list, 1), 1); errAgain != nil || again.Len() != list.Len() {
			t.Errorf("%d elements (%v) came back as %d (%v)", list.Len(), err, again.Len(), errAgain)
		}
	})
}

func BenchmarkLoadAMillion(b *testing.B) {
	r := open(b, b.TempDir())
	var feed []byte
	for _, p := range hosts(1_000_000) {
		feed = append(p.Addr().AppendTo(feed), '\n')
	}
	for extra := 1_000_000; b.Loop(); extra++ { // a feed that is the same would not be stored
		list, err := addrset.ReadFeed(bytes.NewReader(feed))
		must(b, err)
		must(b, list.Add(addrset.Element{Prefix: host(extra)}))
		_, err = r.Replace(b.Context(), "feed", list)
		must(b, err)
	}
}

func BenchmarkRestoreAMillion(b *testing.B) {
	r := open(b, b.TempDir())
	r.load(hosts(1_000_000)...)
	for b.Loop() {
		r.crash()
	}
}

func BenchmarkAddOneToAMillion(b *testing.B) {
	r := open(b, b.TempDir())
	r.load(hosts(1_000_000)...)
	for n := 1_000_000; b.Loop(); n++ {
		r.add(time.Hour, host(n))
	}
}
