// A stateful UDP firewall on rte_hash and rte_acl, as DPDK's guides would have it written.
//
//	baseline EAL-ARGS -- RULES MBUFS MAX-FLOWS ZONES
//
// ZONES has an i or an o for each port, which is its own peer. A packet of a live flow passes. Any
// other takes the first rule that matches, and makes a flow if it passes. Each line on standard
// input is answered with the counters, as JSON; the line "hits" adds each rule's.
//
// It takes IPv4 and IPv6, with a table for each, behind at most one VLAN tag. It does less than the
// appliance: no IPv6 addresses in rules, extension headers, apps, CBOR check, tube states, PLUS
// Indicators or expiry sweep.
#define ALLOW_EXPERIMENTAL_API

#include <inttypes.h>
#include <stdbool.h>
#include <stdlib.h>

#include <rte_cycles.h>
#include <rte_hash.h>
#include <rte_hash_crc.h>
#include <rte_ip.h>
#include <rte_malloc.h>
#include <rte_udp.h>

#include "acl.h"
#include "port.h"

#define TIMEOUT_SECONDS 30
#define PREFETCH_AHEAD 8
#define ESTABLISHED (MAX_RULES + 1)

struct traffic {
	uint64_t packets, bytes;
};

// key has the lower endpoint first, so that both directions find one flow.
struct key {
	uint64_t low, high, id;
};

struct key6 {
	uint64_t low[2], high[2], ports, id;
};

struct flow {
	uint64_t last; // 0 for a free entry
	struct traffic traffic;
	hash_sig_t hash;
	uint32_t rule;
};

struct table {
	struct rte_hash *hash;
	struct flow *flows; // by position in the hash
	int32_t *by_age;    // a ring of positions
	uint32_t count, next_age;
};

// batch is the packets of one IP version in a burst.
struct batch {
	unsigned count;
	struct rte_mbuf *mbufs[BURST];
	struct tuple tuples[BURST];
	const void *keys[BURST];
	hash_sig_t hashes[BURST];
};

struct verdicts {
	unsigned passed, dropped;
	struct rte_mbuf *out[BURST], *drop[BURST];
};

static struct rte_acl_ctx *acl;
static struct table table4, table6;
static uint32_t max_flows;
static uint64_t timeout;
static uint8_t passes[MAX_RULES + 1];
static struct traffic hits[ESTABLISHED + 1]; // the default is rule 0
static struct {
	uint64_t received, sent, dropped, created;
} totals;
static bool stopping;

static uint32_t hash_key(const void *key, __rte_unused uint32_t size, uint32_t seed)
{
	const struct key *k = key;

	return rte_hash_crc_8byte(k->id, rte_hash_crc_8byte(k->high, rte_hash_crc_8byte(k->low, seed)));
}

static int keys_differ(const void *one, const void *other, __rte_unused size_t size)
{
	const struct key *a = one, *b = other;

	return ((a->low ^ b->low) | (a->high ^ b->high) | (a->id ^ b->id)) != 0;
}

static uint32_t hash_key6(const void *key, __rte_unused uint32_t size, uint32_t seed)
{
	const struct key6 *k = key;
	const uint32_t low = rte_hash_crc_8byte(k->low[1], rte_hash_crc_8byte(k->low[0], seed));
	const uint32_t both = rte_hash_crc_8byte(k->high[1], rte_hash_crc_8byte(k->high[0], low));

	return rte_hash_crc_8byte(k->id, rte_hash_crc_8byte(k->ports, both));
}

static int keys6_differ(const void *one, const void *other, __rte_unused size_t size)
{
	const struct key6 *a = one, *b = other;

	return ((a->low[0] ^ b->low[0]) | (a->low[1] ^ b->low[1]) | (a->high[0] ^ b->high[0]) |
		(a->high[1] ^ b->high[1]) | (a->ports ^ b->ports) | (a->id ^ b->id)) != 0;
}

static inline uint32_t word(const uint8_t *p)
{
	uint32_t w;

	memcpy(&w, p, sizeof(w));
	return rte_be_to_cpu_32(w);
}

static inline bool is_magic(const uint8_t *p)
{
	const uint32_t rest = word(p + 4), sum = 0xffd8 + 0x71a2 + (rest >> 16) + ((rest ^ 0x5ce9) & 0xffff);

	return word(p) == 0xffd871a2 && sum % 0xffff == 0;
}

// classify returns a payload's class, and sets the tube ID or token that is part of its key.
static inline uint8_t classify(const uint8_t *p, unsigned size, uint64_t *id)
{
	*id = 0;
	if (size < 8)
		return UDP;
	if (word(p) == 0xd80000d8) {
		if (size >= 13 && (p[12] & 0xf) == 0 && (size == 13 || p[13] >> 5 == 5)) {
			memcpy(id, p + 4, sizeof(*id));
			return SPUD;
		}
		*id = word(p + 4) >> 8;
		return PLUS;
	}
	if (is_magic(p))
		return MAGIC;
	return size >= 20 && p[0] < 0x40 && word(p + 4) == 0x2112a442 ? STUN : UDP;
}

// parse4 reports whether the bytes, of which there are room, are a whole UDP datagram over IPv4.
static inline bool parse4(const struct rte_ipv4_hdr *ip, unsigned room, uint8_t zone, struct tuple *t, struct key *k)
{
	const unsigned header = rte_ipv4_hdr_len(ip), total = rte_be_to_cpu_16(ip->total_length);
	const struct rte_udp_hdr *udp = (const void *)((const uint8_t *)ip + header);
	const unsigned size = rte_be_to_cpu_16(udp->dgram_len);

	if (unlikely(ip->version_ihl >> 4 != 4 || header < sizeof(*ip) || ip->next_proto_id != IPPROTO_UDP ||
		     (ip->fragment_offset & RTE_BE16(0x3fff)) != 0 || total > room || size < sizeof(*udp) ||
		     header + size > total))
		return false;

	const uint8_t class = classify((const uint8_t *)(udp + 1), size - sizeof(*udp), &k->id);
	const uint64_t src = (uint64_t)ip->src_addr << 16 | udp->src_port;
	const uint64_t dst = (uint64_t)ip->dst_addr << 16 | udp->dst_port;

	*t = (struct tuple){class | zone, ip->src_addr, ip->dst_addr, udp->src_port, udp->dst_port};
	k->low = (src < dst ? src : dst) | (uint64_t)(class & (SPUD | PLUS)) << 48;
	k->high = src < dst ? dst : src;
	return true;
}

static inline bool parse6(const struct rte_ipv6_hdr *ip, unsigned room, uint8_t zone, struct tuple *t, struct key6 *k)
{
	const struct rte_udp_hdr *udp = (const void *)(ip + 1);
	const unsigned total = rte_be_to_cpu_16(ip->payload_len), size = rte_be_to_cpu_16(udp->dgram_len);
	uint64_t src[2], dst[2];

	if (unlikely(*(const uint8_t *)ip >> 4 != 6 || ip->proto != IPPROTO_UDP || sizeof(*ip) + total > room ||
		     size < sizeof(*udp) || size > total))
		return false;
	memcpy(src, &ip->src_addr, sizeof(src));
	memcpy(dst, &ip->dst_addr, sizeof(dst));

	const uint8_t class = classify((const uint8_t *)(udp + 1), size - sizeof(*udp), &k->id);
	const bool forward = src[0] != dst[0] ? src[0] < dst[0] : src[1] != dst[1] ? src[1] < dst[1] : udp->src_port < udp->dst_port;
	const uint64_t low_port = forward ? udp->src_port : udp->dst_port, high_port = forward ? udp->dst_port : udp->src_port;

	*t = (struct tuple){class | zone, 0, 0, udp->src_port, udp->dst_port};
	memcpy(k->low, forward ? src : dst, sizeof(k->low));
	memcpy(k->high, forward ? dst : src, sizeof(k->high));
	k->ports = (uint64_t)(class & (SPUD | PLUS)) << 32 | low_port << 16 | high_port;
	return true;
}

static inline void add(struct batch *b, struct rte_mbuf *m, const void *key, hash_sig_t hash)
{
	b->keys[b->count] = key;
	b->hashes[b->count] = hash;
	b->mbufs[b->count++] = m;
}

static inline void count(struct traffic *t, const struct rte_mbuf *m)
{
	t->packets++;
	t->bytes += m->pkt_len;
}

static inline void evict_oldest(struct table *t)
{
	struct flow *f = &t->flows[t->by_age[t->next_age]];
	void *key;

	if (rte_hash_get_key_with_position(t->hash, t->by_age[t->next_age], &key) != 0 ||
	    rte_hash_del_key_with_hash(t->hash, key, f->hash) < 0)
		rte_exit(1, "the oldest flow is not in the table\n");
	f->last = 0;
	t->count--;
}

static inline struct flow *create(struct table *t, const void *key, hash_sig_t hash, uint32_t rule, uint64_t now)
{
	const int32_t at = rte_hash_add_key_with_hash(t->hash, key, hash);

	if (unlikely(at < 0))
		rte_exit(1, "rte_hash is full at %" PRIu32 " flows\n", t->count);
	if (t->flows[at].last == 0) { // else it had timed out, or came twice in this burst
		if (t->count == max_flows)
			evict_oldest(t);
		t->by_age[t->next_age] = at;
		t->next_age = t->next_age + 1 == max_flows ? 0 : t->next_age + 1;
		t->count++;
	}
	totals.created++;
	t->flows[at] = (struct flow){.last = now, .hash = hash, .rule = rule};
	return &t->flows[at];
}

static __rte_always_inline void decide(struct table *t, struct batch *b, uint64_t now, struct verdicts *v)
{
	struct flow *const flows = t->flows;
	const uint8_t *tuple_of[BURST];
	int32_t at[BURST];
	uint32_t rules[BURST], missed[BURST];
	unsigned misses = 0;

	if (b->count == 0)
		return;
	rte_hash_lookup_with_hash_bulk(t->hash, b->keys, b->hashes, b->count, at);
	for (unsigned i = 0; i < b->count; i++)
		if (at[i] >= 0)
			rte_prefetch0(&flows[at[i]]);
	for (unsigned i = 0; i < b->count; i++) {
		if (at[i] < 0 || now - flows[at[i]].last > timeout) {
			tuple_of[misses] = (const uint8_t *)&b->tuples[i];
			missed[misses++] = i;
			continue;
		}
		flows[at[i]].last = now;
		count(&flows[at[i]].traffic, b->mbufs[i]);
		count(&hits[ESTABLISHED], b->mbufs[i]);
		v->out[v->passed++] = b->mbufs[i];
	}
	if (misses > 0)
		rte_acl_classify(acl, tuple_of, rules, misses, 1);
	for (unsigned j = 0; j < misses; j++) {
		const unsigned i = missed[j];

		count(&hits[rules[j]], b->mbufs[i]);
		if (passes[rules[j]]) {
			count(&create(t, b->keys[i], b->hashes[i], rules[j], now)->traffic, b->mbufs[i]);
			v->out[v->passed++] = b->mbufs[i];
		} else {
			v->drop[v->dropped++] = b->mbufs[i];
		}
	}
}

static void serve(uint16_t port, uint8_t zone)
{
	struct rte_mbuf *in[BURST];
	struct key keys4[BURST];
	struct key6 keys6[BURST];
	struct batch v4, v6;
	struct verdicts v;
	const unsigned received = rte_eth_rx_burst(port, 0, in, BURST);

	if (received == 0)
		return;

	const uint64_t now = rte_rdtsc();

	v4.count = v6.count = v.passed = v.dropped = 0;
	for (unsigned i = 0; i < received && i < PREFETCH_AHEAD; i++)
		rte_prefetch0(rte_pktmbuf_mtod(in[i], void *));
	for (unsigned i = 0; i < received; i++) {
		if (i + PREFETCH_AHEAD < received)
			rte_prefetch0(rte_pktmbuf_mtod(in[i + PREFETCH_AHEAD], void *));

		// types has the frame's EtherType and, two words on, the one behind a tag.
		const rte_be16_t *types = rte_pktmbuf_mtod_offset(in[i], const rte_be16_t *, 2 * RTE_ETHER_ADDR_LEN);
		const unsigned tag = types[0] == RTE_BE16(RTE_ETHER_TYPE_VLAN) ? 2 : 0, link = RTE_ETHER_HDR_LEN + 2 * tag;
		const unsigned room = in[i]->data_len > link ? in[i]->data_len - link : 0;
		const void *ip = types + tag + 1;

		if (types[tag] == RTE_BE16(RTE_ETHER_TYPE_IPV4) && parse4(ip, room, zone, &v4.tuples[v4.count], &keys4[i]))
			add(&v4, in[i], &keys4[i], hash_key(&keys4[i], 0, 0));
		else if (types[tag] == RTE_BE16(RTE_ETHER_TYPE_IPV6) && parse6(ip, room, zone, &v6.tuples[v6.count], &keys6[i]))
			add(&v6, in[i], &keys6[i], hash_key6(&keys6[i], 0, 0));
		else
			v.drop[v.dropped++] = in[i];
	}
	decide(&table4, &v4, now, &v);
	decide(&table6, &v6, now, &v);

	const unsigned sent = v.passed == 0 ? 0 : rte_eth_tx_burst(port, 0, v.out, (uint16_t)v.passed);

	if (unlikely(sent < v.passed))
		rte_pktmbuf_free_bulk(v.out + sent, v.passed - sent);
	if (v.dropped > 0)
		rte_pktmbuf_free_bulk(v.drop, v.dropped);
	totals.sent += sent;
	totals.dropped += v.dropped;
	totals.received += received;
}

static int poll_ports(void *argument)
{
	const char *zones = argument;

	while (!__atomic_load_n(&stopping, __ATOMIC_RELAXED))
		for (uint16_t port = 0; zones[port] != 0; port++)
			serve(port, zones[port] == 'i' ? INSIDE : OUTSIDE);
	return 0;
}

static void make_table(struct table *t, const char *name, uint32_t key_size, rte_hash_function hash, rte_hash_cmp_eq_t differ)
{
	// Cuckoo inserts slow down near a full table, so it has a quarter to spare.
	const struct rte_hash_parameters parameters = {
		.name = name, .entries = max_flows + max_flows / 4 + BURST, .key_len = key_size,
		.hash_func = hash, .socket_id = (int)rte_socket_id(),
	};

	t->hash = rte_hash_create(&parameters);
	t->flows = rte_calloc(NULL, parameters.entries + 1, sizeof(*t->flows), RTE_CACHE_LINE_SIZE);
	t->by_age = rte_calloc(NULL, max_flows, sizeof(*t->by_age), 0);
	if (t->hash == NULL || t->flows == NULL || t->by_age == NULL)
		rte_exit(1, "cannot make a table of %u flows\n", max_flows);
	rte_hash_set_cmp_func(t->hash, differ);
}

int main(int argc, char **argv)
{
	const int used = rte_eal_init(argc, argv);
	char line[16];

	if (used < 0 || argc - used != 5 || rte_lcore_count() != 2)
		rte_exit(2, "usage: baseline EAL-ARGS (with two lcores) -- RULES MBUFS MAX-FLOWS ZONES\n");
	argv += used;
	max_flows = (uint32_t)strtoul(argv[3], NULL, 10);
	timeout = TIMEOUT_SECONDS * rte_get_tsc_hz();
	make_table(&table4, "flows4", sizeof(struct key), hash_key, keys_differ);
	make_table(&table6, "flows6", sizeof(struct key6), hash_key6, keys6_differ);

	const uint64_t before = rte_rdtsc();
	const unsigned rules = acl_load(argv[1], &acl, passes);
	const double compile = (double)(rte_rdtsc() - before) / (double)rte_get_tsc_hz();
	const char *method = acl_widest(acl);

	start_ports((unsigned)strtoul(argv[2], NULL, 10));
	if (strlen(argv[4]) != rte_eth_dev_count_avail())
		rte_exit(2, "give one zone for each port\n");
	rte_eal_mp_remote_launch(poll_ports, argv[4], SKIP_MAIN);
	while (fgets(line, sizeof(line), stdin) != NULL) {
		printf("{\"received\":%" PRIu64 ",\"sent\":%" PRIu64 ",\"dropped\":%" PRIu64 ",\"flows\":%" PRIu32
		       ",\"created\":%" PRIu64 ",\"compile\":%f,\"method\":\"%s\",\"hits\":[",
		       totals.received, totals.sent, totals.dropped, table4.count + table6.count, totals.created, compile, method);
		if (strcmp(line, "hits\n") == 0)
			for (unsigned rule = 1; rule <= rules; rule++)
				printf("%s%" PRIu64, rule > 1 ? "," : "", hits[rule].packets);
		puts("]}");
		fflush(stdout);
	}
	__atomic_store_n(&stopping, true, __ATOMIC_RELAXED);
	rte_eal_mp_wait_lcore();
	return 0;
}
