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

	// Another thread sets this to keep the queue away from its device.
	uint32_t paused;
	// The longest frame to offer to the device, or 0 for any.
	uint32_t frame_limit;
	// For a kernel interface, this takes the place of the port.
	struct packet_socket *socket;
	// The part of unsent that was not lost to a full queue.
	uint64_t refused;
	// Another thread may read these. too_large is part of refused.
	uint64_t too_large, largest, rx_unreadable, rx_no_mbuf;
};

// Why a frame was not sent.
enum unsent { UNSENT_FULL, UNSENT_REFUSED, UNSENT_TOO_LARGE };

// count_shared adds one to a counter that one thread writes and others read.
static inline void count_shared(uint64_t *counter) { __atomic_store_n(counter, *counter + 1, __ATOMIC_RELAXED); }

int last_errno(void);
const char *version_text(void);
void log_to(int fd);
void handlers_on_stack(void);

void queue_discard(struct queue *q, struct rte_mbuf *m, enum unsent why);
struct packet_socket *socket_new(int fd, struct rte_mempool *pool);
unsigned socket_receive(struct queue *q, struct rte_mbuf **mbufs, unsigned want);
void socket_transmit(struct queue *q, struct rte_mbuf **mbufs, unsigned count);

unsigned queue_exchange(uintptr_t queue, unsigned want);
struct rte_mempool *pool_anonymous(const char *name, unsigned mbufs, unsigned cache, uint16_t room);
uintptr_t mbuf_make(struct rte_mempool *pool, const uint8_t *data, uint16_t size);
uintptr_t mbuf_copy(uintptr_t mbuf);
