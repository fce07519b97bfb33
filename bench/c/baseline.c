// A stateful IPv4 UDP firewall on rte_hash and rte_acl, as DPDK's guides would have it written.
//
//	baseline EAL-ARGS -- RULES MBUFS MAX-FLOWS ZONES
//
// ZONES has an i or an o for each port, which is its own peer. A packet of a live flow passes. Any
// other takes the first rule that matches, and makes a flow if it passes. Each line on standard
// input is answered with the counters, as JSON; the line "hits" adds each rule's.
//
// It does less than the appliance: no CBOR check, tube states, PLUS Indicators or expiry sweep.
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

struct flow {
	uint64_t last; // 0 for a free entry
	struct traffic traffic;
	hash_sig_t hash;
	uint32_t rule;
};

static struct rte_acl_ctx *acl;
static struct rte_hash *table;
static struct flow *flows; // by position in the table
static int32_t *by_age;	   // a ring of positions
static uint32_t max_flows, next_age;
static uint64_t timeout;
static uint8_t passes[MAX_RULES + 1];
static struct traffic hits[ESTABLISHED + 1]; // the default is rule 0
static struct {
	uint64_t received, sent, dropped, flows, created;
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

// parse reports whether the frame is a whole UDP datagram over IPv4.
static inline bool parse(const struct rte_mbuf *m, uint8_t zone, struct tuple *t, struct key *k)
{
	const struct rte_ether_hdr *ether = rte_pktmbuf_mtod(m, const struct rte_ether_hdr *);
	const struct rte_ipv4_hdr *ip = (const void *)(ether + 1);
	const unsigned header = rte_ipv4_hdr_len(ip), total = rte_be_to_cpu_16(ip->total_length);
	const struct rte_udp_hdr *udp = (const void *)((const uint8_t *)ip + header);
	const unsigned size = rte_be_to_cpu_16(udp->dgram_len);

	if (unlikely(ether->ether_type != RTE_BE16(RTE_ETHER_TYPE_IPV4) || ip->version_ihl >> 4 != 4 ||
		     header < sizeof(*ip) || ip->next_proto_id != IPPROTO_UDP ||
		     (ip->fragment_offset & RTE_BE16(0x3fff)) != 0 || sizeof(*ether) + total > m->data_len ||
		     size < sizeof(*udp) || header + size > total))
		return false;

	const uint8_t class = classify((const uint8_t *)(udp + 1), size - sizeof(*udp), &k->id);
	const uint64_t src = (uint64_t)ip->src_addr << 16 | udp->src_port;
	const uint64_t dst = (uint64_t)ip->dst_addr << 16 | udp->dst_port;

	*t = (struct tuple){class | zone, ip->src_addr, ip->dst_addr, udp->src_port, udp->dst_port};
	k->low = (src < dst ? src : dst) | (uint64_t)(class & (SPUD | PLUS)) << 48;
	k->high = src < dst ? dst : src;
	return true;
}

static inline void count(struct traffic *t, const struct rte_mbuf *m)
{
	t->packets++;
	t->bytes += m->pkt_len;
}

static inline void evict_oldest(void)
{
	struct flow *f = &flows[by_age[next_age]];
	void *key;

	if (rte_hash_get_key_with_position(table, by_age[next_age], &key) != 0 ||
	    rte_hash_del_key_with_hash(table, key, f->hash) < 0)
		rte_exit(1, "the oldest flow is not in the table\n");
	f->last = 0;
	totals.flows--;
}

static inline struct flow *create(const struct key *key, hash_sig_t hash, uint32_t rule, uint64_t now)
{
	const int32_t at = rte_hash_add_key_with_hash(table, key, hash);

	if (unlikely(at < 0))
		rte_exit(1, "rte_hash is full at %" PRIu64 " flows\n", totals.flows);
	if (flows[at].last == 0) { // else it had timed out, or came twice in this burst
		if (totals.flows == max_flows)
			evict_oldest();
		by_age[next_age] = at;
		next_age = next_age + 1 == max_flows ? 0 : next_age + 1;
		totals.flows++;
	}
	totals.created++;
	flows[at] = (struct flow){.last = now, .hash = hash, .rule = rule};
	return &flows[at];
}

static void serve(uint16_t port, uint8_t zone)
{
	struct rte_mbuf *in[BURST], *out[BURST], *drop[BURST];
	struct tuple tuples[BURST];
	struct key keys[BURST];
	const void *key_of[BURST];
	const uint8_t *tuple_of[BURST];
	hash_sig_t hashes[BURST];
	int32_t at[BURST];
	uint32_t rules[BURST], missed[BURST];
	unsigned parsed = 0, misses = 0, passed = 0, dropped = 0;
	const unsigned received = rte_eth_rx_burst(port, 0, in, BURST);

	if (received == 0)
		return;

	const uint64_t now = rte_rdtsc();

	for (unsigned i = 0; i < received && i < PREFETCH_AHEAD; i++)
		rte_prefetch0(rte_pktmbuf_mtod(in[i], void *));
	for (unsigned i = 0; i < received; i++) {
		if (i + PREFETCH_AHEAD < received)
			rte_prefetch0(rte_pktmbuf_mtod(in[i + PREFETCH_AHEAD], void *));
		if (!parse(in[i], zone, &tuples[parsed], &keys[parsed])) {
			drop[dropped++] = in[i];
			continue;
		}
		key_of[parsed] = &keys[parsed];
		hashes[parsed] = hash_key(&keys[parsed], 0, 0);
		in[parsed++] = in[i];
	}
	if (parsed > 0)
		rte_hash_lookup_with_hash_bulk(table, key_of, hashes, parsed, at);
	for (unsigned i = 0; i < parsed; i++)
		if (at[i] >= 0)
			rte_prefetch0(&flows[at[i]]);
	for (unsigned i = 0; i < parsed; i++) {
		if (at[i] < 0 || now - flows[at[i]].last > timeout) {
			tuple_of[misses] = (const uint8_t *)&tuples[i];
			missed[misses++] = i;
			continue;
		}
		flows[at[i]].last = now;
		count(&flows[at[i]].traffic, in[i]);
		count(&hits[ESTABLISHED], in[i]);
		out[passed++] = in[i];
	}
	if (misses > 0)
		rte_acl_classify(acl, tuple_of, rules, misses, 1);
	for (unsigned j = 0; j < misses; j++) {
		const unsigned i = missed[j];

		count(&hits[rules[j]], in[i]);
		if (passes[rules[j]]) {
			count(&create(&keys[i], hashes[i], rules[j], now)->traffic, in[i]);
			out[passed++] = in[i];
		} else {
			drop[dropped++] = in[i];
		}
	}

	const unsigned sent = passed == 0 ? 0 : rte_eth_tx_burst(port, 0, out, (uint16_t)passed);

	if (unlikely(sent < passed))
		rte_pktmbuf_free_bulk(out + sent, passed - sent);
	if (dropped > 0)
		rte_pktmbuf_free_bulk(drop, dropped);
	totals.sent += sent;
	totals.dropped += dropped;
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

static void make_table(void)
{
	// Cuckoo inserts slow down near a full table, so it has a quarter to spare.
	const struct rte_hash_parameters parameters = {
		.name = "flows", .entries = max_flows + max_flows / 4 + BURST, .key_len = sizeof(struct key),
		.hash_func = hash_key, .socket_id = (int)rte_socket_id(),
	};

	table = rte_hash_create(&parameters);
	flows = rte_calloc(NULL, parameters.entries + 1, sizeof(*flows), RTE_CACHE_LINE_SIZE);
	by_age = rte_calloc(NULL, max_flows, sizeof(*by_age), 0);
	if (table == NULL || flows == NULL || by_age == NULL)
		rte_exit(1, "cannot make a table of %u flows\n", max_flows);
	rte_hash_set_cmp_func(table, keys_differ);
	timeout = TIMEOUT_SECONDS * rte_get_tsc_hz();
}

int main(int argc, char **argv)
{
	const int used = rte_eal_init(argc, argv);
	char line[16];

	if (used < 0 || argc - used != 5 || rte_lcore_count() != 2)
		rte_exit(2, "usage: baseline EAL-ARGS (with two lcores) -- RULES MBUFS MAX-FLOWS ZONES\n");
	argv += used;
	max_flows = (uint32_t)strtoul(argv[3], NULL, 10);
	make_table();

	const uint64_t before = rte_rdtsc();
	const unsigned rules = acl_load(argv[1], &acl, passes);
	const double compile = (double)(rte_rdtsc() - before) / (double)rte_get_tsc_hz();
	const char *method = acl_widest(acl);

	start_ports((unsigned)strtoul(argv[2], NULL, 10));
	if (strlen(argv[4]) != rte_eth_dev_count_avail())
		rte_exit(2, "give one zone for each port\n");
	rte_eal_mp_remote_launch(poll_ports, argv[4], SKIP_MAIN);
	while (fgets(line, sizeof(line), stdin) != NULL) {
		printf("{\"received\":%" PRIu64 ",\"sent\":%" PRIu64 ",\"dropped\":%" PRIu64 ",\"flows\":%" PRIu64
		       ",\"created\":%" PRIu64 ",\"compile\":%f,\"method\":\"%s\",\"hits\":[",
		       totals.received, totals.sent, totals.dropped, totals.flows, totals.created, compile, method);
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
