// Setting a device up and watching it. None of this is on the packet path.
#pragma once

#include <stdbool.h>

#include "binding.h"

enum { MAX_TABLE = 2048 };

// What a driver has reported since its device was last configured.
enum { EVENT_RESET = 1, EVENT_REMOVED = 2, EVENT_RECOVERING = 4 };

#define UDP_HASHES (RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV6_UDP)
#define CHECKSUMS (RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM)

struct port_setup {
	uint16_t rx_queues, tx_queues, rx_descriptors, tx_descriptors, mtu;
	uint8_t *key, key_size;
	bool checksums, drop_per_queue;
	struct rte_mempool *pool;
};

int port_find(const char *name, const char *devargs, uint16_t *port);
int port_start(uint16_t port, const struct port_setup *setup, const char **step);
int port_rss_table(uint16_t port, uint16_t *table, uint16_t size, int write);
int port_rss_key(uint16_t port, uint8_t *key, uint8_t key_size);
int port_pause_frames(uint16_t port, bool on);
int port_link(uint16_t port, uint32_t *mbps);
unsigned port_events(uint16_t port);
void port_remove(uint16_t port);
void run_timers(void);
