//go:build cgo

// The one call that an lcore makes for each queue in each round.

#include "binding.h"

void queue_discard(struct queue *q, struct rte_mbuf *m, enum unsent why)
{
	q->unsent++;
	q->unsent_bytes += m->pkt_len;
	if (why != UNSENT_FULL)
		q->refused++;
	if (why == UNSENT_TOO_LARGE) {
		__atomic_store_n(&q->largest, RTE_MAX(q->largest, (uint64_t)m->pkt_len), __ATOMIC_RELAXED);
		count_shared(&q->too_large);
	}
	rte_pktmbuf_free(m);
}

// keep_fitting discards the frames that are too large for the device. Drivers do not
// check: a vector path would send the first mbuf of a chain alone, and leak the rest.
static unsigned keep_fitting(struct queue *q, struct rte_mbuf **mbufs, unsigned count)
{
	unsigned kept = 0;

	for (unsigned i = 0; i < count; i++)
		if (mbufs[i]->pkt_len > q->frame_limit)
			queue_discard(q, mbufs[i], UNSENT_TOO_LARGE);
		else
			mbufs[kept++] = mbufs[i];
	return kept;
}

static void transmit(struct queue *q, struct rte_mbuf **mbufs, unsigned count)
{
	unsigned done = 0;

	if (q->frame_limit != 0)
		count = keep_fitting(q, mbufs, count);
	// A driver may take a long burst in parts. When it takes none it is full, or
	// else it is one that stops at a frame which the kernel refuses.
	while (done < count) {
		const unsigned taken = rte_eth_tx_burst(q->port, q->tx_queue, mbufs + done, (uint16_t)(count - done));

		if (taken > 0)
			done += taken;
		else if (q->one_by_one)
			queue_discard(q, mbufs[done++], UNSENT_REFUSED);
		else
			while (done < count)
				queue_discard(q, mbufs[done++], UNSENT_FULL);
	}
}

// receive never asks a driver for more than DRIVER_BURST frames in one call. The vector
// paths of i40e, ice and iavf refill only that many descriptors a call, so with more
// they overtake their own refill and return mbufs that were already freed.
static unsigned receive(const struct queue *q, struct rte_mbuf **mbufs, unsigned want)
{
	unsigned count = 0, got;

	do {
		got = rte_eth_rx_burst(q->port, q->rx_queue, mbufs + count, (uint16_t)RTE_MIN(want - count, (unsigned)DRIVER_BURST));
		for (unsigned i = 0; q->by_dma && i < got; i++)
			rte_prefetch0(rte_pktmbuf_mtod(mbufs[count + i], void *));
		count += got;
	} while (got == DRIVER_BURST && count < want);
	return count;
}

unsigned queue_exchange(uintptr_t queue, unsigned want)
{
	struct queue *q = (struct queue *)queue;
	struct rte_mbuf **rx = (struct rte_mbuf **)q->rx, **tx = (struct rte_mbuf **)q->tx;
	const uint32_t paused = __atomic_load_n(&q->paused, __ATOMIC_ACQUIRE);

	if (q->tx_count > 0) {
		if (unlikely(paused))
			for (unsigned i = 0; i < q->tx_count; i++)
				queue_discard(q, tx[i], UNSENT_REFUSED);
		else if (q->socket != NULL)
			socket_transmit(q, tx, q->tx_count);
		else
			transmit(q, tx, q->tx_count);
		q->tx_count = 0;
	}
	if (q->spent_count > 0) {
		rte_pktmbuf_free_bulk((struct rte_mbuf **)q->spent, q->spent_count);
		q->spent_count = 0;
	}
	if (want == 0 || unlikely(paused))
		return 0;
	return q->socket != NULL ? socket_receive(q, rx, want) : receive(q, rx, want);
}
