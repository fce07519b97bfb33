// The C half of the binding: what is inline, a macro or a bit field in DPDK.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>

enum {
	BURST = 256,
	DRIVER_BURST = 32,
	STAGED = 2 * BURST,

	MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr),
	MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off),
	MBUF_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags),
	MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len),
	MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len),
	MBUF_NEXT = offsetof(struct rte_mbuf, next),
};

// Mbufs are integers here, so that Go's collector takes no interest in them.
struct queue {
	uintptr_t rx[BURST];
	uintptr_t tx[STAGED];
	uintptr_t spent[STAGED];
	uint32_t tx_count, spent_count;
	uint64_t unsent, unsent_bytes;
	uint16_t port, rx_queue, tx_queue;
	uint8_t one_by_one, by_dma;
};

int last_errno(void);
const char *version_text(void);
void log_to(int fd);
void handlers_on_stack(void);

int port_find(const char *name, const char *devargs, uint16_t *port);
int port_can_hash_udp(const struct rte_eth_dev_info *info);
int port_configure(uint16_t port, uint16_t rx, uint16_t tx, uint16_t descriptors, uint32_t mtu,
		   uint8_t *key, uint8_t key_size, struct rte_mempool *pool, const char **step);
int port_rss_table(uint16_t port, uint16_t *table, uint16_t size, int write);
int port_rss_key(uint16_t port, uint8_t *key, uint8_t key_size);
int port_link(uint16_t port, uint32_t *mbps);

unsigned queue_exchange(uintptr_t queue, unsigned want);
struct rte_mempool *pool_anonymous(const char *name, unsigned mbufs, unsigned cache, uint16_t room);
uintptr_t mbuf_make(struct rte_mempool *pool, const uint8_t *data, uint16_t size);
uintptr_t mbuf_copy(uintptr_t mbuf);
