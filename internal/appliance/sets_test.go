package appliance

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"classifier/api"
	. "classifier/api/apitest"
	"classifier/internal/addrset"
	"classifier/internal/control/refusal"
	"classifier/internal/control/sets"
)

var withFeed = Rules(1) + "sets: {feed: {}}\n"

const feedElements = " /v1/sets/feed/elements"

func feedOf(count int) string {
	var feed strings.Builder
	for n := range count {
		fmt.Fprintf(&feed, "10.%d.%d.%d\n", n>>16, n>>8&255, n&255)
	}
	return feed.String()
}

// feed is the set that the lcores read.
func (b *box) feed() *addrset.Set { return b.control.sets.Registry().Get("feed") }

func (b *box) ban(prefix string) {
	Must(b.T, b.feed().Ban(netip.MustParsePrefix(prefix), time.Now().Add(time.Hour).UnixNano()))
}

func (b *box) has(address string) bool {
	_, ok := b.feed().Test(netip.MustParseAddr(address), time.Now().UnixNano())
	return ok
}

func (b *box) awaitFeed(size int) {
	b.T.Helper()
	Eventually(b.T, fmt.Sprint("the set has ", size), func() bool { return b.feed().Len() == size })
}

func TestSetOutlivesARulesetThatDropsItsName(t *testing.T) {
	b := newBox(t)
	Write(t, b.cfg.Ruleset, withFeed)
	b.restart().Want(200, "PUT /v1/sets/feed", feedOf(3))
	b.ban("192.0.2.1/32")
	b.Want(200, "PUT /v1/ruleset?confirm=1h", Rules(2))
	if set := JSON[api.AddressSet](b.restart().Client, "GET /v1/sets/feed", ""); set.InUse || set.FromAPI != 3 || set.Bans != 1 {
		t.Errorf("%+v", set)
	}
	b.Refused(409, "no longer names", "PUT /v1/sets/feed", feedOf(1))
	b.Want(200, "POST /v1/ruleset/rollback", "")
	if set := JSON[api.AddressSet](b.Client, "GET /v1/sets/feed", ""); !set.InUse || set.Size != 4 {
		t.Errorf("%+v", set)
	}

	b.Want(200, "PUT /v1/ruleset", Rules(2))
	b.Want(200, "DELETE /v1/sets/feed", "")
	b.restart().Refused(404, "no set", "GET /v1/sets/feed", "")
}

func pairWithFeed(t *testing.T, flags ...string) (a, b *box, etcd *Etcd) {
	a, b, etcd = pair(t, flags...)
	a.Want(200, "PUT /v1/ruleset", withFeed)
	a.awaitFleet("a:current:2 b:current:2")
	return a, b, etcd
}

func countKeys(t *testing.T, client *clientv3.Client, kind string) (count, revision int64) {
	reply, err := client.Get(t.Context(), "/classifier/sets/v1/"+kind, clientv3.WithPrefix(), clientv3.WithCountOnly())
	Must(t, err)
	return reply.Count, reply.Header.Revision
}

func TestFleetSharesASetInPieces(t *testing.T) {
	a, b, etcd := pairWithFeed(t, "--max-request-bytes", "40000")
	client := admin(t, etcd, nil)
	b.ban("192.0.2.1/32")
	a.Want(200, "PUT /v1/sets/feed", feedOf(50_000))
	b.awaitFeed(50_001)
	pieces, revision := countKeys(t, client, "piece/")
	b.Want(200, "PUT /v1/sets/feed", feedOf(50_000))
	if _, now := countKeys(t, client, ""); pieces < 250_000/40_000 || now != revision {
		t.Errorf("%d pieces, and the same feed took etcd from revision %d to %d", pieces, revision, now)
	}

	b.Want(200, "POST"+feedElements, `{"address": "2001:db8::/32", "ttl": "1h"}`)
	a.awaitFeed(50_001)
	test := "GET /v1/sets/feed/test?address=2001:db8::1"
	if here, there := a.Want(200, test, "").Text, b.Want(200, test, "").Text; here != there || !strings.Contains(here, "expires") {
		t.Errorf("one node says %s and the other %s", here, there)
	}

	// A ban stays on its node, but any node can lift it. A restart does not lift it again.
	if a.has("192.0.2.1") {
		t.Error("a ban was shared")
	}
	a.Want(200, "DELETE"+feedElements+"/192.0.2.1", "")
	b.awaitFeed(50_001)
	b.ban("192.0.2.1/32")
	b.control.Close()
	a.Want(200, "DELETE"+feedElements+"/10.0.0.7", "")
	b.restart().awaitFeed(50_001)
	if b.has("10.0.0.7") || !b.has("192.0.2.1") || strings.Contains(b.log.String(), "set replaced") {
		t.Errorf("the node did not take just the change that it missed:\n%s", b.log)
	}

	a.Want(200, "DELETE /v1/sets/feed", "")
	b.awaitFeed(1)
	if keys, _ := countKeys(t, client, ""); keys != 1 {
		t.Errorf("an empty set has %d keys", keys)
	}
	a.awaitFleet("a:current:2 b:current:2")
}

func TestRacingAdditionsAllArriveAndAreCompacted(t *testing.T) {
	const each = 600
	a, b, etcd := pairWithFeed(t)
	var racers sync.WaitGroup
	for i, racer := range []*box{a, b} {
		racers.Go(func() {
			for n := range each {
				reply, err := racer.Try("POST"+feedElements, fmt.Sprintf(`{"address": "2001:db8:%d::%d"}`, i, n))
				if err != nil || reply.StatusCode != 200 {
					t.Errorf("%v %s", err, reply.Text)
				}
			}
		})
	}
	racers.Wait()
	client := admin(t, etcd, nil)
	Eventually(t, "the changes are compacted", func() bool {
		changes, _ := countKeys(t, client, "change/")
		return changes < each
	})
	for _, n := range []*box{a, b, node(t, "c", 1, etcdConfig(etcd))} {
		n.awaitFeed(2 * each)
	}
}

func TestOneOfTwoRacingFeedsStaysWhole(t *testing.T) {
	a, b, etcd := pairWithFeed(t, "--max-request-bytes", "20000")
	var racers sync.WaitGroup
	for i, racer := range []*box{a, b} {
		racers.Go(func() {
			if reply, err := racer.Try("PUT /v1/sets/feed", feedOf(30_000+i)); err != nil || reply.StatusCode != 200 {
				t.Errorf("%v %s", err, reply.Text)
			}
		})
	}
	racers.Wait()
	c := node(t, "c", 1, etcdConfig(etcd))
	Eventually(t, "a new node has the set", func() bool { return c.feed().Len() >= 30_000 })
	a.awaitFeed(c.feed().Len())
	b.awaitFeed(c.feed().Len())
}

func TestSharedSetOutlivesEtcdAndItsData(t *testing.T) {
	a, b, etcd := pairWithFeed(t)
	client := admin(t, etcd, nil)
	must := func(_ any, err error) { Must(t, err) }
	a.Want(200, "PUT /v1/sets/feed", feedOf(5))
	b.awaitFeed(5)

	// A restored etcd gives out a sequence number again while one node is down.
	saved, err := client.Get(t.Context(), "/classifier/sets/v1/head/feed")
	Must(t, err)
	b.Want(200, "POST"+feedElements, `{"address": "192.0.2.1"}`)
	b.control.Close()
	a.awaitFeed(6)
	must(client.Put(t.Context(), "/classifier/sets/v1/head/feed", string(saved.Kvs[0].Value)))
	a.awaitFeed(5)
	a.Want(200, "POST"+feedElements, `{"address": "192.0.2.2"}`)
	a.Want(200, "POST"+feedElements, `{"address": "192.0.2.3"}`)
	b.restart()
	Eventually(t, "the node has the fleet's history", func() bool { return b.has("192.0.2.2") && b.has("192.0.2.3") && !b.has("192.0.2.1") })

	must(client.Delete(t.Context(), "/classifier/sets/", clientv3.WithPrefix()))
	node(t, "c", 1, etcdConfig(etcd)).awaitFeed(7)

	must(client.Put(t.Context(), "/classifier/sets/v1/head/feed", "junk"))
	Eventually(t, "the node says what is wrong", func() bool { return strings.Contains(a.Want(200, "GET /v1/sets/feed", "").Text, "load the set again") })
	a.awaitFeed(7)
	a.Want(200, "PUT /v1/sets/feed", feedOf(2))
	b.awaitFeed(2)

	b.control.Close()
	etcd.Kill()
	if b.restart(); b.feed().Len() != 2 {
		t.Errorf("without etcd the node starts with %d elements", b.feed().Len())
	}
	b.Refused(503, "etcd cannot be reached", "POST"+feedElements, `{"address": "192.0.2.1"}`)
}

func TestFleetSharesASetUpToItsLimit(t *testing.T) {
	a, b, _ := pairWithFeed(t)
	list := new(addrset.List)
	for n := range sets.MaxShared {
		Must(t, list.Add(addrset.Element{Prefix: netip.PrefixFrom(addrset.Addr([2]uint64{0, uint64(n)}, false), 32)}))
	}
	_, err := a.control.sets.Replace(t.Context(), "feed", list)
	Must(t, err)
	b.awaitFeed(sets.MaxShared)
	if _, err := b.control.sets.Add(t.Context(), "feed", []netip.Prefix{netip.MustParsePrefix("::1/128")}, 0); !refusal.Is(err, refusal.TooLarge) {
		t.Errorf("one more gave %v", err)
	}
}
