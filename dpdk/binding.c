//go:build cgo

#include "binding.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include <rte_log.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_version.h>

#define UDP_HASHES (RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV6_UDP)
#define HASHES (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP)
#define MAX_TABLE 2048

int last_errno(void) { return rte_errno; }

const char *version_text(void) { return rte_version(); }

void log_to(int fd)
{
	FILE *stream = fdopen(fd, "w");

	if (stream != NULL)
		rte_openlog_stream(stream);
}

// A driver's signal handler (net_tap has one) must not run on a goroutine's small stack.
void handlers_on_stack(void)
{
	for (int number = 1; number < NSIG; number++) {
		struct sigaction action;

		if (sigaction(number, NULL, &action) != 0 || (action.sa_flags & SA_ONSTACK) ||
		    action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN)
			continue;
		action.sa_flags |= SA_ONSTACK;
		sigaction(number, &action, NULL);
	}
}

int port_find(const char *name, const char *devargs, uint16_t *port)
{
	struct rte_dev_iterator iterator;
	uint16_t id;

	if (rte_eth_dev_get_port_by_name(name, port) == 0)
		return 0;
	// Some drivers name a port otherwise than its device.
	RTE_ETH_FOREACH_MATCHING_DEV(id, devargs, &iterator) {
		rte_eth_iterator_cleanup(&iterator);
		*port = id;
		return 0;
	}
	return -ENODEV;
}

int port_can_hash_udp(const struct rte_eth_dev_info *info)
{
	return (info->flow_type_rss_offloads & UDP_HASHES) == UDP_HASHES && info->reta_size > 0 &&
	       info->reta_size <= MAX_TABLE;
}

// No VLAN offload is asked for, so tags are neither stripped nor filtered.
int port_configure(uint16_t port, uint16_t rx, uint16_t tx, uint16_t descriptors, uint32_t mtu,
		   uint8_t *key, uint8_t key_size, struct rte_mempool *pool, const char **step)
{
	struct rte_eth_conf conf = {0};
	struct rte_eth_dev_info info;
	uint16_t rx_descriptors = descriptors, tx_descriptors = descriptors;
	int node = rte_eth_dev_socket_id(port);
	int err;

	*step = "read its capabilities";
	if ((err = rte_eth_dev_info_get(port, &info)) != 0)
		return err;
	conf.rxmode.offloads = info.rx_offload_capa & (RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM);
	if (mtu > RTE_ETHER_MTU) {
		conf.rxmode.offloads |= info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER;
		conf.txmode.offloads = info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	}
	// Some virtual devices report a limit of 1500 that they do not have.
	if (mtu <= info.max_mtu && mtu + RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN <= info.max_rx_pktlen)
		conf.rxmode.mtu = mtu;
	else if (strcmp(info.driver_name, "net_memif") != 0) {
		*step = "take the mtu";
		return -ERANGE;
	}
	if (key != NULL) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_key = key;
		conf.rx_adv_conf.rss_conf.rss_key_len = key_size;
		conf.rx_adv_conf.rss_conf.rss_hf = info.flow_type_rss_offloads & HASHES;
	}
	*step = "take its configuration";
	if ((err = rte_eth_dev_configure(port, rx, tx, &conf)) != 0 ||
	    (err = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx_descriptors, &tx_descriptors)) != 0)
		return err;
	// A driver that shares the card with the kernel (mlx5) takes it only this way.
	if (mtu != RTE_ETHER_MTU)
		rte_eth_dev_set_mtu(port, (uint16_t)mtu);
	*step = "set up a receive queue";
	for (uint16_t queue = 0; queue < rx; queue++)
		if ((err = rte_eth_rx_queue_setup(port, queue, rx_descriptors, (unsigned)node, NULL, pool)) != 0)
			return err;
	*step = "set up a transmit queue";
	for (uint16_t queue = 0; queue < tx; queue++)
		if ((err = rte_eth_tx_queue_setup(port, queue, tx_descriptors, (unsigned)node, NULL)) != 0)
			return err;
	*step = "start";
	return rte_eth_dev_start(port);
}

int port_rss_table(uint16_t port, uint16_t *table, uint16_t size, int write)
{
	struct rte_eth_rss_reta_entry64 groups[MAX_TABLE / RTE_ETH_RETA_GROUP_SIZE] = {0};
	int err;

	for (unsigned i = 0; i < size; i++) {
		groups[i / RTE_ETH_RETA_GROUP_SIZE].mask |= UINT64_C(1) << (i % RTE_ETH_RETA_GROUP_SIZE);
		groups[i / RTE_ETH_RETA_GROUP_SIZE].reta[i % RTE_ETH_RETA_GROUP_SIZE] = table[i];
	}
	if (write)
		return rte_eth_dev_rss_reta_update(port, groups, size);
	err = rte_eth_dev_rss_reta_query(port, groups, size);
	for (unsigned i = 0; i < size; i++)
		table[i] = groups[i / RTE_ETH_RETA_GROUP_SIZE].reta[i % RTE_ETH_RETA_GROUP_SIZE];
	return err;
}

// port_rss_key sets the key again, since some drivers take it only this way, and reads it back.
int port_rss_key(uint16_t port, uint8_t *key, uint8_t key_size)
{
	struct rte_eth_rss_conf conf = {.rss_key = key, .rss_key_len = key_size};
	struct rte_eth_dev_info info;
	int err;

	if (rte_eth_dev_info_get(port, &info) == 0) {
		conf.rss_hf = info.flow_type_rss_offloads & HASHES;
		rte_eth_dev_rss_hash_update(port, &conf);
	}
	memset(key, 0, key_size);
	conf.rss_hf = 0;
	if ((err = rte_eth_dev_rss_hash_conf_get(port, &conf)) != 0)
		return err;
	return (conf.rss_hf & UDP_HASHES) == UDP_HASHES ? 0 : -ENOTSUP;
}

int port_link(uint16_t port, uint32_t *mbps)
{
	struct rte_eth_link link = {0};

	if (rte_eth_link_get_nowait(port, &link) != 0 || !link.link_status)
		return 0;
	*mbps = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
	return 1;
}

static void transmit(struct queue *q)
{
	struct rte_mbuf **mbufs = (struct rte_mbuf **)q->tx;
	unsigned done = 0;

	// A driver may take a long burst in parts. When it takes none it is full, or
	// else it is one that stops at a frame which the kernel refuses.
	while (done < q->tx_count) {
		const unsigned taken = rte_eth_tx_burst(q->port, q->tx_queue, mbufs + done, (uint16_t)(q->tx_count - done));
		const unsigned end = taken > 0 ? 0 : q->one_by_one ? done + 1 : q->tx_count;

		for (done += taken; done < end; done++) {
			q->unsent++;
			q->unsent_bytes += mbufs[done]->pkt_len;
			rte_pktmbuf_free(mbufs[done]);
		}
	}
	q->tx_count = 0;
}

// receive never asks a driver for more than DRIVER_BURST frames in one call. The vector
// paths of i40e, ice and iavf refill only that many descriptors a call, so with more
// they overtake their own refill and return mbufs that were already freed.
static unsigned receive(const struct queue *q, struct rte_mbuf **mbufs, unsigned want)
{
	unsigned count = 0, got;

	do {
		got = rte_eth_rx_burst(q->port, q->rx_queue, mbufs + count, (uint16_t)RTE_MIN(want - count, (unsigned)DRIVER_BURST));
		count += got;
	} while (got == DRIVER_BURST && count < want);
	return count;
}

unsigned queue_exchange(uintptr_t queue, unsigned want)
{
	struct queue *q = (struct queue *)queue;
	struct rte_mbuf **mbufs = (struct rte_mbuf **)q->rx;
	unsigned count;

	if (q->tx_count > 0)
		transmit(q);
	if (q->spent_count > 0) {
		rte_pktmbuf_free_bulk((struct rte_mbuf **)q->spent, q->spent_count);
		q->spent_count = 0;
	}
	if (want == 0)
		return 0;
	count = receive(q, mbufs, want);
	for (unsigned i = 0; q->by_dma && i < count; i++)
		rte_prefetch0(rte_pktmbuf_mtod(mbufs[i], void *));
	return count;
}

// pool_anonymous is rte_pktmbuf_pool_create outside the EAL's heap. What a failure
// leaves behind goes with the process, which cannot start.
struct rte_mempool *pool_anonymous(const char *name, unsigned mbufs, unsigned cache, uint16_t room)
{
	struct rte_pktmbuf_pool_private private = {.mbuf_data_room_size = room};
	struct rte_mempool *pool = rte_mempool_create_empty(name, mbufs, (unsigned)sizeof(struct rte_mbuf) + room, cache,
							    sizeof(private), SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	size_t size;
	char *memory;

	if (pool == NULL)
		return NULL;
	rte_errno = ENOMEM;
	size = (size_t)(mbufs + 1) * (pool->header_size + pool->elt_size + pool->trailer_size);
	memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (memory == MAP_FAILED || rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) != 0)
		return NULL;
	madvise(memory, size, MADV_HUGEPAGE);
	memset(memory, 0, size); // so that no packet waits for a page
	rte_pktmbuf_pool_init(pool, &private);
	if (rte_mempool_populate_iova(pool, memory, (uintptr_t)memory, size, NULL, NULL) != (int)mbufs)
		return NULL;
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

uintptr_t mbuf_make(struct rte_mempool *pool, const uint8_t *data, uint16_t size)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(pool);
	char *room = m == NULL ? NULL : rte_pktmbuf_append(m, size);

	if (room == NULL) {
		rte_pktmbuf_free(m);
		return 0;
	}
	memcpy(room, data, size);
	return (uintptr_t)m;
}

uintptr_t mbuf_copy(uintptr_t mbuf)
{
	const struct rte_mbuf *m = (const struct rte_mbuf *)mbuf;

	return (uintptr_t)rte_pktmbuf_copy(m, m->pool, 0, UINT32_MAX);
}
