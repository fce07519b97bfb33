//go:build cgo

// A kernel interface, through a packet socket that has virtio headers.
//
// It reads with recvmmsg and not from a mapped ring. A ring's slots would have to be
// 64 kB each for the frames of segmentation offload, and a TPACKET_V3 ring, which
// packs them, holds frames back for a millisecond.

#define _GNU_SOURCE
#include "binding.h"
#include "offload.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <linux/if_ether.h>
#include <linux/if_packet.h>

enum {
	SLOTS = 32,
	// Room for the largest frame that Linux makes, of which only the pages in use cost
	// memory. The odd size keeps the slots from sharing cache sets.
	SLOT_SIZE = (512 << 10) + 1024 + 128,
	MESSAGES = 64,
	PIECES = 512,
	TAG_SIZE = 4,
};

struct slot {
	struct virtio_net_hdr header;
	struct iovec pieces[2];
	_Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
};

struct packet_socket {
	int fd;
	struct rte_mempool *pool;

	// What the kernel last gave, and how much of that has been taken.
	struct mmsghdr received[SLOTS];
	struct slot slots[SLOTS];
	unsigned filled, taken;
	// The frame in hand, the VLAN tag that the kernel took out of it, and its
	// segment that waits for an mbuf.
	struct offload offload;
	uint8_t tag[TAG_SIZE];
	uint32_t tag_size;
	const uint8_t *segment;
	uint32_t segment_size;

	struct mmsghdr sending[MESSAGES];
	struct iovec pieces[PIECES];
	struct virtio_net_hdr no_offload;
};

// Without a pool, the socket only transmits.
struct packet_socket *socket_new(int fd, struct rte_mempool *pool)
{
	const size_t size = sizeof(struct packet_socket) + (pool == NULL ? 0 : SLOTS * (size_t)SLOT_SIZE);
	struct packet_socket *s = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (s == MAP_FAILED)
		return NULL;
	madvise(s, size, MADV_NOHUGEPAGE);
	s->fd = fd;
	s->pool = pool;
	for (unsigned i = 0; pool != NULL && i < SLOTS; i++) {
		struct slot *slot = &s->slots[i];

		slot->pieces[0] = (struct iovec){&slot->header, sizeof(slot->header)};
		slot->pieces[1] = (struct iovec){(uint8_t *)(s + 1) + i * (size_t)SLOT_SIZE, SLOT_SIZE};
		s->received[i].msg_hdr = (struct msghdr){.msg_iov = slot->pieces, .msg_iovlen = 2, .msg_control = slot->control};
	}
	return s;
}

static void fill_slots(struct queue *q, struct packet_socket *s)
{
	int count;

	for (unsigned i = 0; i < SLOTS; i++)
		s->received[i].msg_hdr.msg_controllen = sizeof(s->slots[i].control);
	count = recvmmsg(s->fd, s->received, SLOTS, MSG_DONTWAIT, NULL);
	// The kernel has dropped a frame whose offload it has no virtio header for.
	if (count < 0 && errno == EINVAL)
		count_shared(&q->rx_unreadable);
	s->filled = count < 0 ? 0 : (unsigned)count;
	s->taken = 0;
}

static void read_tag(struct packet_socket *s, const struct msghdr *message)
{
	const struct cmsghdr *control = CMSG_FIRSTHDR(message);
	struct tpacket_auxdata about = {0};
	uint16_t tag[2];

	if (control != NULL && control->cmsg_level == SOL_PACKET && control->cmsg_type == PACKET_AUXDATA)
		memcpy(&about, CMSG_DATA(control), sizeof(about));
	s->tag_size = about.tp_status & TP_STATUS_VLAN_VALID ? TAG_SIZE : 0;
	tag[0] = rte_cpu_to_be_16(about.tp_status & TP_STATUS_VLAN_TPID_VALID ? about.tp_vlan_tpid : ETH_P_8021Q);
	tag[1] = rte_cpu_to_be_16(about.tp_vlan_tci);
	memcpy(s->tag, tag, TAG_SIZE);
}

static void take_slot(struct queue *q, struct packet_socket *s)
{
	const struct mmsghdr *message = &s->received[s->taken];
	const struct slot *slot = &s->slots[s->taken++];

	if (message->msg_hdr.msg_flags & MSG_TRUNC || message->msg_len < sizeof(slot->header) ||
	    !offload_begin(&s->offload, slot->pieces[1].iov_base, message->msg_len - (uint32_t)sizeof(slot->header), &slot->header))
		count_shared(&q->rx_unreadable);
	else
		read_tag(s, &message->msg_hdr);
}

// append adds bytes to a chain, and mbufs to it as they are needed.
static bool append(struct rte_mbuf *head, const uint8_t *data, uint32_t size)
{
	for (struct rte_mbuf *last = rte_pktmbuf_lastseg(head);; last = last->next) {
		const uint16_t part = (uint16_t)RTE_MIN(size, (uint32_t)rte_pktmbuf_tailroom(last));

		memcpy(rte_pktmbuf_mtod_offset(last, void *, last->data_len), data, part);
		last->data_len += part;
		head->pkt_len += part;
		data += part;
		if ((size -= part) == 0)
			return true;
		if ((last->next = rte_pktmbuf_alloc(head->pool)) == NULL)
			return false;
		head->nb_segs++;
	}
}

static struct rte_mbuf *copy_segment(const struct packet_socket *s)
{
	const uint32_t addresses = 2 * ETH_ALEN;
	struct rte_mbuf *m = rte_pktmbuf_alloc(s->pool);

	if (m != NULL && append(m, s->segment, addresses) && append(m, s->tag, s->tag_size) &&
	    append(m, s->segment + addresses, s->segment_size - addresses))
		return m;
	rte_pktmbuf_free(m);
	return NULL;
}

// socket_receive makes at most one system call. What does not fit in this burst waits for the next.
unsigned socket_receive(struct queue *q, struct rte_mbuf **mbufs, unsigned want)
{
	struct packet_socket *s = q->socket;
	unsigned count = 0;

	for (bool asked = false; count < want;) {
		if (s->segment != NULL || (s->segment = offload_next(&s->offload, &s->segment_size)) != NULL) {
			if ((mbufs[count] = copy_segment(s)) != NULL) {
				count++;
			} else {
				count_shared(&q->rx_no_mbuf);
				// A frame that needs a chain might need more than the pool will ever have.
				if (s->segment_size + TAG_SIZE + RTE_PKTMBUF_HEADROOM > rte_pktmbuf_data_room_size(s->pool))
					s->segment = NULL;
				break;
			}
			s->segment = NULL;
		} else if (s->taken < s->filled) {
			take_slot(q, s);
		} else if (!asked) {
			fill_slots(q, s);
			asked = true;
		} else {
			break;
		}
	}
	return count;
}

// gather describes as many frames as one system call can take.
static unsigned gather(struct packet_socket *s, struct rte_mbuf *const *mbufs, unsigned count)
{
	unsigned messages = 0, pieces = 0;

	for (; messages < count && messages < MESSAGES && pieces + 1 + mbufs[messages]->nb_segs <= PIECES; messages++) {
		s->sending[messages].msg_hdr = (struct msghdr){.msg_iov = &s->pieces[pieces], .msg_iovlen = 1u + mbufs[messages]->nb_segs};
		s->pieces[pieces++] = (struct iovec){&s->no_offload, sizeof(s->no_offload)};
		for (const struct rte_mbuf *m = mbufs[messages]; m != NULL; m = m->next)
			s->pieces[pieces++] = (struct iovec){rte_pktmbuf_mtod(m, void *), m->data_len};
	}
	return messages;
}

void socket_transmit(struct queue *q, struct rte_mbuf **mbufs, unsigned count)
{
	struct packet_socket *s = q->socket;

	for (unsigned done = 0; done < count;) {
		const unsigned messages = gather(s, mbufs + done, count - done);
		// It stops at the first frame that the kernel refuses, and fails only if that is the first.
		const int sent = messages == 0 ? 0 : sendmmsg(s->fd, s->sending, messages, MSG_DONTWAIT);

		if (sent > 0) {
			rte_pktmbuf_free_bulk(mbufs + done, (unsigned)sent);
			done += (unsigned)sent;
		} else if (sent == 0 || errno == EMSGSIZE) {
			queue_discard(q, mbufs[done++], UNSENT_TOO_LARGE);
		} else {
			queue_discard(q, mbufs[done++], errno == EAGAIN ? UNSENT_FULL : UNSENT_REFUSED);
		}
	}
}
