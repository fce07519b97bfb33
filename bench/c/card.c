// A simulated network card, which any DPDK program can be given by LD_PRELOAD.
//
//	CARD="RATE RING GROUP STAMP FILE" LD_PRELOAD=card.so PROGRAM
//
// Port 0 must be a virtual one that always has frames to give. The card works out from the time-stamp
// counter how many a wire would have brought at RATE frames a second, and gives no more than that.
// Those that would not have fitted in a ring of RING descriptors are missed. It counts in FILE.
//
// With a GROUP above 0, frames come so many at a time, and each group gets a new IPv4 source address.
// With a STAMP of 1, it notes how long each frame takes from being received to being sent on port 0.
#define _GNU_SOURCE

#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <rte_cycles.h>
#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_udp.h>

#define MAX_DELAYS 65536
// The stamp replaces the last eight bytes of the MAC addresses.
#define STAMP_AT 4

// bench/contender/card.go reads the same layout.
static volatile struct {
	uint64_t taken, missed, stamped;
	uint64_t stopped_ns; // written from outside: the wire has stood still for so long
	uint32_t delay_ns[MAX_DELAYS]; // a ring
} *counts;

static eth_rx_burst_t real_receive;
static eth_tx_burst_t real_send;
static double frames_per_cycle, frames_per_ns, ns_per_cycle;
static unsigned ring, group, stamp;
static uint64_t first_poll;

// forge gives an untagged IPv4 datagram the nth address of 10.0.0.0/8 as its source.
static void forge(struct rte_mbuf *m, uint64_t n)
{
	struct rte_ipv4_hdr *ip = rte_pktmbuf_mtod_offset(m, struct rte_ipv4_hdr *, RTE_ETHER_HDR_LEN);

	ip->src_addr = rte_cpu_to_be_32(10 << 24 | (n & 0xffffff));
	ip->hdr_checksum = 0;
	ip->hdr_checksum = rte_ipv4_cksum(ip);
	((struct rte_udp_hdr *)(ip + 1))->dgram_cksum = 0;
}

static uint16_t card_receive(void *queue, struct rte_mbuf **mbufs, uint16_t most)
{
	const uint64_t now = rte_rdtsc(), taken = counts->taken;

	if (unlikely(first_poll == 0))
		first_poll = now;

	const double frames = (double)(now - first_poll) * frames_per_cycle - (double)counts->stopped_ns * frames_per_ns;
	uint64_t arrived = frames > 0 ? (uint64_t)frames : 0;

	if (group > 1)
		arrived -= arrived % group;

	// Not every CPU's counter is in step, so a thread that has moved may see time go back.
	int64_t waiting = (int64_t)(arrived - taken - counts->missed);

	if (unlikely(waiting > (int64_t)ring)) {
		counts->missed += (uint64_t)waiting - ring;
		waiting = ring;
	}
	if (waiting <= 0)
		return 0;

	const uint16_t got = real_receive(queue, mbufs, waiting < most ? (uint16_t)waiting : most);

	for (unsigned i = 0; group > 0 && i < got; i++)
		forge(mbufs[i], (taken + i) / group);
	for (unsigned i = 0; stamp && i < got; i++)
		memcpy(rte_pktmbuf_mtod(mbufs[i], uint8_t *) + STAMP_AT, &now, sizeof(now));
	counts->taken = taken + got;
	return got;
}

static uint16_t card_send(void *queue, struct rte_mbuf **mbufs, uint16_t count)
{
	const uint64_t now = rte_rdtsc();

	for (unsigned i = 0; i < count; i++) {
		uint64_t received;

		memcpy(&received, rte_pktmbuf_mtod(mbufs[i], uint8_t *) + STAMP_AT, sizeof(received));

		const double ns = (double)(now - received) * ns_per_cycle;

		counts->delay_ns[counts->stamped % MAX_DELAYS] = ns < UINT32_MAX ? (uint32_t)ns : UINT32_MAX;
		counts->stamped++;
	}
	return real_send(queue, mbufs, count);
}

static void set_up(void)
{
	const char *settings = getenv("CARD");
	char path[4096];
	double rate;

	if (settings == NULL || sscanf(settings, "%lf %u %u %u %4095[^\n]", &rate, &ring, &group, &stamp, path) != 5)
		rte_exit(2, "card: set CARD to RATE RING GROUP STAMP FILE\n");

	const int file = open(path, O_RDWR | O_CREAT, 0600);

	if (file < 0 || ftruncate(file, sizeof(*counts)) != 0)
		rte_exit(1, "card: cannot make %s\n", path);
	counts = mmap(NULL, sizeof(*counts), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, file, 0);
	if (counts == MAP_FAILED)
		rte_exit(1, "card: cannot map %s\n", path);
	close(file);
	frames_per_cycle = rate / (double)rte_get_tsc_hz();
	frames_per_ns = rate / 1e9;
	ns_per_cycle = 1e9 / (double)rte_get_tsc_hz();
}

// rte_eth_dev_start takes the place of DPDK's own, which fills in the functions that a burst calls.
int rte_eth_dev_start(uint16_t port)
{
	int (*const real_start)(uint16_t) = (int (*)(uint16_t))dlsym(RTLD_NEXT, "rte_eth_dev_start");
	const int result = real_start(port);
	struct rte_eth_fp_ops *ops = &rte_eth_fp_ops[0];

	if (result != 0 || port != 0 || ops->rx_pkt_burst == card_receive)
		return result;
	if (counts == NULL)
		set_up();
	real_receive = ops->rx_pkt_burst;
	ops->rx_pkt_burst = card_receive;
	if (stamp) {
		real_send = ops->tx_pkt_burst;
		ops->tx_pkt_burst = card_send;
	}
	return 0;
}
