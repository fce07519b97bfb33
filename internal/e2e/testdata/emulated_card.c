// Preloaded into the appliance, this makes a net_null device behave as the card
// that EMULATED_CARD names. It also holds the appliance to a driver's rules.
//
// A file named "reset" or "removed" in the working folder raises that event, and the
// device stays away until the file is gone.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static atomic_bool started, resetting;
static atomic_uint most_asked;
static uint16_t the_port;
static eth_rx_burst_t real_receive;

static bool is(const char *card) { return strcmp(getenv("EMULATED_CARD"), card) == 0; }

static bool exists(const char *file) { return access(file, F_OK) == 0; }

int rte_eth_dev_info_get(uint16_t port, struct rte_eth_dev_info *info)
{
	const int err = REAL(rte_eth_dev_info_get)(port, info);

	if (err != 0 || strcmp(info->driver_name, "net_null") != 0)
		return err;
	info->driver_name = getenv("EMULATED_CARD");
	info->max_mtu = is("net_gve") ? 1460 : 9702;
	info->max_rx_pktlen = is("net_gve") ? 1474 : 9728;
	info->rx_desc_lim.nb_max = info->tx_desc_lim.nb_max = 4096;
	info->rx_offload_capa = RTE_ETH_RX_OFFLOAD_SCATTER | RTE_ETH_RX_OFFLOAD_CHECKSUM;
	info->tx_offload_capa = RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	if (is("net_gve"))
		info->flow_type_rss_offloads = 0;
	if (is("net_bnxt") && !started)
		info->reta_size = 0;
	return err;
}

int rte_eth_dev_configure(uint16_t port, uint16_t rx, uint16_t tx, const struct rte_eth_conf *conf)
{
	// The host has no more queues for this virtual function.
	if (is("net_iavf") && (rx > 2 || tx > 2))
		return -EPERM;
	fprintf(stderr, "card: device_mtu=%u chains=%d\n", conf->rxmode.mtu,
		conf->rxmode.offloads & RTE_ETH_RX_OFFLOAD_SCATTER || conf->txmode.offloads & RTE_ETH_TX_OFFLOAD_MULTI_SEGS);
	return REAL(rte_eth_dev_configure)(port, rx, tx, conf);
}

static uint16_t receive(void *queue, struct rte_mbuf **mbufs, uint16_t count)
{
	if (resetting) {
		fprintf(stderr, "card: polled during a reset\n");
		abort();
	}
	if (count > most_asked) {
		most_asked = count;
		fprintf(stderr, "card: most_asked=%u\n", count);
	}
	return real_receive(queue, mbufs, count);
}

static void *raise_events(void *unused)
{
	// These are DPDK's own, and have no public header.
	void *(*const device_of)(const char *) = dlsym(RTLD_DEFAULT, "rte_eth_dev_allocated");
	int (*const report)(void *, enum rte_eth_event_type, void *) = dlsym(RTLD_DEFAULT, "rte_eth_dev_callback_process");
	char name[RTE_ETH_NAME_MAX_LEN];

	rte_eth_dev_get_name_by_port(the_port, name);
	while (!exists("reset") && !exists("removed"))
		usleep(10000);
	report(device_of(name), exists("reset") ? RTE_ETH_EVENT_INTR_RESET : RTE_ETH_EVENT_INTR_RMV, NULL);
	return unused;
}

// Only the first port to start is watched.
int rte_eth_dev_start(uint16_t port)
{
	const int err = REAL(rte_eth_dev_start)(port);
	pthread_t thread;

	if (err != 0 || (started && port != the_port))
		return err;
	the_port = port;
	started = true;
	resetting = false;
	real_receive = rte_eth_fp_ops[port].rx_pkt_burst;
	rte_eth_fp_ops[port].rx_pkt_burst = receive;
	pthread_create(&thread, NULL, raise_events, NULL);
	return pthread_detach(thread);
}

int rte_eth_dev_reset(uint16_t port)
{
	resetting = true;
	fprintf(stderr, "card: resetting\n");
	do
		usleep(50000);
	while (exists("reset"));
	return rte_eth_dev_stop(port);
}

int rte_dev_probe(const char *devargs) { return exists("removed") ? -ENODEV : REAL(rte_dev_probe)(devargs); }
