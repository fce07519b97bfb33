// A paced traffic generator on one port, to which the device under test sends everything back.
//
//	generator EAL-ARGS -- CAPTURE
//
// It sends the capture's frames in turn, with the TSC in their MAC addresses. Each line
// "RATE SECONDS" on standard input runs a trial, and is answered as bench/search describes.
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <rte_cycles.h>

#include "port.h"

#define MAX_FRAMES 65536
#define MAX_SIZE 128
#define STAMP_AT 4
// After a stall, frames beyond these are never offered. A longer burst would not be the rate asked for.
#define MAX_BACKLOG 1024
#define DRAIN_MS 100
// The histogram has 2^PRECISION bins for each power of two.
#define PRECISION 6

static struct {
	uint16_t size;
	uint8_t data[MAX_SIZE];
} frames[MAX_FRAMES];
static unsigned frame_count;
static uint64_t histogram[64 << PRECISION];

// load reads a pcap file in this machine's byte order.
static void load(const char *path)
{
	FILE *file = fopen(path, "rb");
	uint32_t record[4];

	if (file == NULL)
		return;
	fseek(file, 24, SEEK_SET);
	while (fread(record, sizeof(record), 1, file) == 1) {
		if (frame_count == MAX_FRAMES || record[2] > MAX_SIZE || record[2] < RTE_ETHER_HDR_LEN ||
		    fread(frames[frame_count].data, record[2], 1, file) != 1)
			rte_exit(1, "%s must be a pcap of up to %d frames of up to %d bytes\n", path, MAX_FRAMES, MAX_SIZE);
		frames[frame_count++].size = (uint16_t)record[2];
	}
	fclose(file);
}

static unsigned bin_of(uint64_t cycles)
{
	const unsigned shift = 63 - (unsigned)__builtin_clzll(cycles | 1 << PRECISION) - PRECISION;

	return (shift << PRECISION) + (unsigned)(cycles >> shift);
}

// percentile returns, in microseconds, the top of the bin that holds a share of the frames.
static double percentile(double share, uint64_t total)
{
	uint64_t seen = 0;
	unsigned bin = 0;

	while ((double)(seen += histogram[bin]) < share * (double)total)
		bin++;

	const unsigned shift = bin >> PRECISION == 0 ? 0 : (bin >> PRECISION) - 1;

	return (double)((uint64_t)(bin - (shift << PRECISION) + 1) << shift) * 1e6 / (double)rte_get_tsc_hz();
}

// receive counts the frames that were sent since start.
static unsigned receive(uint64_t start)
{
	struct rte_mbuf *mbufs[2 * BURST];
	const unsigned count = rte_eth_rx_burst(0, 0, mbufs, 2 * BURST);
	unsigned ours = 0;

	if (count == 0)
		return 0;

	const uint64_t now = rte_rdtsc();

	for (unsigned i = 0; i < count; i++) {
		uint64_t stamp;

		memcpy(&stamp, rte_pktmbuf_mtod(mbufs[i], uint8_t *) + STAMP_AT, sizeof(stamp));
		if (stamp >= start && stamp <= now) {
			histogram[bin_of(now - stamp)]++;
			ours++;
		}
	}
	rte_pktmbuf_free_bulk(mbufs, count);
	return ours;
}

// offer returns how many frames it offered. One that finds the ring full is lost, as on a wire.
static unsigned offer(struct rte_mempool *pool, unsigned count, uint64_t now)
{
	static unsigned next;
	struct rte_mbuf *mbufs[BURST];

	if (count == 0 || rte_pktmbuf_alloc_bulk(pool, mbufs, count) != 0)
		return 0;
	for (unsigned i = 0; i < count; i++) {
		uint8_t *data = rte_pktmbuf_mtod(mbufs[i], uint8_t *);

		rte_memcpy(data, frames[next].data, frames[next].size);
		memcpy(data + STAMP_AT, &now, sizeof(now));
		mbufs[i]->pkt_len = mbufs[i]->data_len = frames[next].size;
		next = next + 1 == frame_count ? 0 : next + 1;
	}

	const unsigned taken = rte_eth_tx_burst(0, 0, mbufs, (uint16_t)count);

	rte_pktmbuf_free_bulk(mbufs + taken, count - taken);
	return count;
}

static void trial(struct rte_mempool *pool, double rate, double seconds)
{
	const double hz = (double)rte_get_tsc_hz(), per_cycle = rate / hz;
	const uint64_t start = rte_rdtsc(), end = start + (uint64_t)(seconds * hz);
	uint64_t sent = 0, skipped = 0, received = 0, now;

	memset(histogram, 0, sizeof(histogram));
	while ((now = rte_rdtsc()) < end) {
		const uint64_t due = (uint64_t)((double)(now - start) * per_cycle) - sent - skipped;

		if (due > MAX_BACKLOG)
			skipped += due - MAX_BACKLOG;
		sent += offer(pool, due < BURST ? (unsigned)due : BURST, now);
		received += receive(start);
	}
	while (received < sent && rte_rdtsc() < now + (uint64_t)(hz * DRAIN_MS / 1000))
		received += receive(start);
	printf("{\"sent\":%" PRIu64 ",\"received\":%" PRIu64 ",\"seconds\":%f,"
	       "\"latency_us\":{\"p50\":%f,\"p99\":%f,\"p99.9\":%f,\"max\":%f}}\n",
	       sent, received, seconds, percentile(0.5, received), percentile(0.99, received),
	       percentile(0.999, received), percentile(1, received));
	fflush(stdout);
}

int main(int argc, char **argv)
{
	const int used = rte_eal_init(argc, argv);
	struct rte_eth_link link = {0};
	double rate, seconds;

	if (used < 0 || argc - used != 2)
		rte_exit(2, "usage: generator EAL-ARGS -- CAPTURE\n");
	load(argv[used + 1]);
	if (frame_count == 0)
		rte_exit(1, "cannot read a frame from %s\n", argv[used + 1]);

	struct rte_mempool *pool = start_ports(4095);

	for (int tries = 0; rte_eth_link_get_nowait(0, &link) != 0 || !link.link_status; tries++) {
		if (tries == 3000)
			rte_exit(1, "the link did not come up\n");
		rte_delay_us_sleep(10000);
	}
	while (scanf("%lf %lf", &rate, &seconds) == 2)
		trial(pool, rate, seconds);
	return 0;
}
