// Port set-up for the benchmark's C programs.
#ifndef BENCH_PORT_H
#define BENCH_PORT_H

#include <rte_ethdev.h>
#include <rte_mbuf.h>

#define BURST 64
#define DESCRIPTORS 512

// start_ports gives every port one queue each way, on one pool.
static inline struct rte_mempool *start_ports(unsigned mbufs)
{
	const struct rte_eth_conf conf = {0};
	const unsigned node = rte_socket_id();
	struct rte_mempool *pool = rte_pktmbuf_pool_create("mbufs", mbufs, RTE_MEMPOOL_CACHE_MAX_SIZE, 0,
							   RTE_MBUF_DEFAULT_BUF_SIZE, (int)node);

	if (pool == NULL)
		rte_exit(1, "no memory for %u mbufs\n", mbufs);
	if (rte_eth_dev_count_avail() == 0)
		rte_exit(1, "there is no port: give one with --vdev\n");
	for (uint16_t port = 0; port < rte_eth_dev_count_avail(); port++)
		if (rte_eth_dev_configure(port, 1, 1, &conf) != 0 ||
		    rte_eth_rx_queue_setup(port, 0, DESCRIPTORS, node, NULL, pool) != 0 ||
		    rte_eth_tx_queue_setup(port, 0, DESCRIPTORS, node, NULL) != 0 || rte_eth_dev_start(port) != 0)
			rte_exit(1, "cannot start port %u\n", port);
	return pool;
}

#endif
