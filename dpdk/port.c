//go:build cgo

// The event that VFIO gives for a card that is being unplugged is still experimental in 22.11.
#define ALLOW_EXPERIMENTAL_API
#include "port.h"

#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include <rte_dev.h>
#include <rte_timer.h>

// The most that a driver adds to the MTU before it compares that with an mbuf.
#define MOST_OVERHEAD 30
#define HASHES (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP)

// Drivers report from the EAL's interrupt thread, where a device must not be stopped.
static struct {
	unsigned events;
	// A driver whose reset has failed no longer says what its device is.
	struct rte_device *device;
	char name[RTE_DEV_NAME_MAX_LEN];
} watched[RTE_MAX_ETHPORTS];

static int on_port_event(uint16_t port, enum rte_eth_event_type type, void *bits, void *unused __rte_unused)
{
	if (type == RTE_ETH_EVENT_RECOVERY_SUCCESS)
		__atomic_fetch_and(&watched[port].events, ~(unsigned)(uintptr_t)bits, __ATOMIC_RELAXED);
	else
		__atomic_fetch_or(&watched[port].events, (unsigned)(uintptr_t)bits, __ATOMIC_RELAXED);
	return 0;
}

// The kernel waits, in an unplug or an unbind, until the process lets go of the card.
static void on_device_event(const char *name, enum rte_dev_event_type type, void *unused __rte_unused)
{
	for (unsigned port = 0; type == RTE_DEV_EVENT_REMOVE && port < RTE_MAX_ETHPORTS; port++)
		if (strcmp(watched[port].name, name) == 0)
			__atomic_fetch_or(&watched[port].events, EVENT_REMOVED, __ATOMIC_RELAXED);
}

static void listen_to_devices(void) { rte_dev_event_callback_register(NULL, on_device_event, NULL); }

static void listen_to(uint16_t port)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, listen_to_devices);
	__atomic_store_n(&watched[port].events, 0, __ATOMIC_RELAXED);
	// Registering the same callback again does nothing.
	rte_eth_dev_callback_register(port, RTE_ETH_EVENT_INTR_RESET, on_port_event, (void *)EVENT_RESET);
	rte_eth_dev_callback_register(port, RTE_ETH_EVENT_INTR_RMV, on_port_event, (void *)EVENT_REMOVED);
	rte_eth_dev_callback_register(port, RTE_ETH_EVENT_ERR_RECOVERING, on_port_event, (void *)EVENT_RECOVERING);
	rte_eth_dev_callback_register(port, RTE_ETH_EVENT_RECOVERY_SUCCESS, on_port_event, (void *)EVENT_RECOVERING);
	rte_eth_dev_callback_register(port, RTE_ETH_EVENT_RECOVERY_FAILED, on_port_event, (void *)EVENT_REMOVED);
}

unsigned port_events(uint16_t port) { return __atomic_load_n(&watched[port].events, __ATOMIC_RELAXED); }

void run_timers(void) { rte_timer_manage(); }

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

// No VLAN offload is asked for, so tags are neither stripped nor filtered. Chained
// mbufs turn the vector paths off, so they are asked for only if one cannot hold a frame.
int port_start(uint16_t port, const struct port_setup *setup, const char **step)
{
	struct rte_eth_conf conf = {.rxmode.mtu = setup->mtu};
	struct rte_eth_dev_info info;
	uint16_t rx_descriptors = setup->rx_descriptors, tx_descriptors = setup->tx_descriptors;
	const unsigned node = (unsigned)rte_eth_dev_socket_id(port);
	int err;

	*step = "read its capabilities";
	if ((err = rte_eth_dev_info_get(port, &info)) != 0)
		return err;
	watched[port].device = info.device;
	snprintf(watched[port].name, sizeof(watched[port].name), "%s", rte_dev_name(info.device));
	*step = "take the mtu";
	if (setup->mtu > info.max_mtu)
		return -ERANGE;
	// memif reports a limit of 1500 that it does not have.
	if (strcmp(info.driver_name, "net_memif") == 0)
		conf.rxmode.mtu = 0;
	if (setup->checksums)
		conf.rxmode.offloads = info.rx_offload_capa & CHECKSUMS;
	if (setup->mtu + MOST_OVERHEAD + RTE_PKTMBUF_HEADROOM > rte_pktmbuf_data_room_size(setup->pool)) {
		conf.rxmode.offloads |= info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER;
		conf.txmode.offloads = info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	}
	conf.intr_conf.rmv = (*info.dev_flags & RTE_ETH_DEV_INTR_RMV) != 0;
	if (setup->key != NULL) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_key = setup->key;
		conf.rx_adv_conf.rss_conf.rss_key_len = setup->key_size;
		conf.rx_adv_conf.rss_conf.rss_hf = info.flow_type_rss_offloads & HASHES;
	}
	*step = "take its configuration";
	if ((err = rte_eth_dev_configure(port, setup->rx_queues, setup->tx_queues, &conf)) != 0 ||
	    (err = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx_descriptors, &tx_descriptors)) != 0)
		return err;
	// Only now, since iavf resets itself to change its number of queues.
	listen_to(port);
	info.default_rxconf.rx_drop_en |= setup->drop_per_queue;
	*step = "set up a receive queue";
	for (uint16_t queue = 0; queue < setup->rx_queues; queue++)
		if ((err = rte_eth_rx_queue_setup(port, queue, rx_descriptors, node, &info.default_rxconf, setup->pool)) != 0)
			return err;
	*step = "set up a transmit queue";
	for (uint16_t queue = 0; queue < setup->tx_queues; queue++)
		if ((err = rte_eth_tx_queue_setup(port, queue, tx_descriptors, node, NULL)) != 0)
			return err;
	// mlx5, ena and gve take an MTU only this way, and most drivers only while they are stopped.
	*step = "take the mtu";
	if (conf.rxmode.mtu != 0 && conf.rxmode.mtu != RTE_ETHER_MTU && (err = rte_eth_dev_set_mtu(port, setup->mtu)) != 0 && err != -ENOTSUP)
		return err;
	*step = "start";
	return rte_eth_dev_start(port);
}

int port_rss_table(uint16_t port, uint16_t *table, uint16_t size, int write)
{
	struct rte_eth_rss_reta_entry64 groups[MAX_TABLE / RTE_ETH_RETA_GROUP_SIZE] = {0};
	int err;

	if (size > MAX_TABLE)
		return -E2BIG;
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

// port_rss_key sets the key again, since some drivers take it only this way, and reads
// it back. vmxnet3 can do neither, and keeps the key that it was configured with.
int port_rss_key(uint16_t port, uint8_t *key, uint8_t key_size)
{
	uint8_t read[UINT8_MAX] = {0};
	struct rte_eth_rss_conf conf = {.rss_key = key, .rss_key_len = key_size};
	struct rte_eth_dev_info info;
	int err, update_err;

	if ((err = rte_eth_dev_info_get(port, &info)) != 0)
		return err;
	conf.rss_hf = info.flow_type_rss_offloads & HASHES;
	update_err = rte_eth_dev_rss_hash_update(port, &conf);
	conf = (struct rte_eth_rss_conf){.rss_key = read, .rss_key_len = key_size};
	if ((err = rte_eth_dev_rss_hash_conf_get(port, &conf)) != 0)
		return err == -ENOTSUP && update_err == -ENOTSUP && strcmp(info.driver_name, "net_vmxnet3") == 0 ? 0 : err;
	memcpy(key, read, key_size);
	return (conf.rss_hf & UDP_HASHES) == UDP_HASHES ? 0 : -ENOTSUP;
}

// A link that is still down has agreed on nothing, so its mode reads as none. The mode
// is therefore always set, and a refusal matters only if it reads as something else.
int port_pause_frames(uint16_t port, bool on)
{
	const enum rte_eth_fc_mode mode = on ? RTE_ETH_FC_FULL : RTE_ETH_FC_NONE;
	struct rte_eth_fc_conf conf = {0};
	int err = rte_eth_dev_flow_ctrl_get(port, &conf);
	const bool already = conf.mode == mode;

	conf.mode = mode;
	if (err == 0)
		err = rte_eth_dev_flow_ctrl_set(port, &conf);
	return already ? 0 : err;
}

int port_link(uint16_t port, uint32_t *mbps)
{
	struct rte_eth_link link = {0};

	if (rte_eth_link_get_nowait(port, &link) != 0 || !link.link_status)
		return 0;
	*mbps = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
	return 1;
}

void port_remove(uint16_t port)
{
	struct rte_device *device = watched[port].device;
	uint16_t other;

	watched[port].device = NULL;
	rte_eth_dev_stop(port);
	rte_eth_dev_close(port);
	if (device == NULL)
		return;
	// One device may have other ports, which would go with it.
	RTE_ETH_FOREACH_DEV_OF(other, device)
		if (other != port)
			return;
	rte_dev_remove(device);
}
