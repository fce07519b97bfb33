//go:build cgo

#include "offload.h"

#include <netinet/in.h>
#include <string.h>

#include <linux/if_ether.h>

enum {
	GSO_UDP_L4 = 5, // the headers of Linux before 6.2 lack it

	IPV4_SIZE = 20, IPV4_LENGTH = 2, IPV4_ID = 4, IPV4_PROTOCOL = 9, IPV4_CHECKSUM = 10, IPV4_ADDRESSES = 12,
	IPV6_SIZE = 40, IPV6_LENGTH = 4, IPV6_NEXT = 6, IPV6_ADDRESSES = 8,
	JUMBO_SIZE = 8, JUMBO_OPTION = 0xc2,
	UDP_SIZE = 8, UDP_LENGTH = 4, UDP_CHECKSUM = 6,
	TCP_SIZE = 20, TCP_SEQUENCE = 4, TCP_OFFSET = 12, TCP_FLAGS = 13, TCP_CHECKSUM = 16,
	FLAG_FIN = 0x01, FLAG_PSH = 0x08, FLAG_CWR = 0x80,
	GRE_CHECKSUM = 4, GRE_HAS_CHECKSUM = 0x80,
	SCTP_CHECKSUM = 8,
};

static uint16_t get16(const uint8_t *p) { return (uint16_t)(p[0] << 8 | p[1]); }

static void put16(uint8_t *p, uint32_t value)
{
	p[0] = (uint8_t)(value >> 8);
	p[1] = (uint8_t)value;
}

static uint16_t fold(uint64_t sum)
{
	while (sum > 0xffff)
		sum = (sum & 0xffff) + (sum >> 16);
	return (uint16_t)sum;
}

// sum_of returns the one's complement sum of big-endian 16-bit words (RFC 1071).
static uint16_t sum_of(const uint8_t *p, uint32_t size)
{
	uint64_t sum = 0;
	uint32_t word;

	for (; size >= sizeof(word); p += sizeof(word), size -= sizeof(word)) {
		memcpy(&word, p, sizeof(word));
		sum += word;
	}
	word = 0;
	memcpy(&word, p, size);
	return ntohs(fold(sum + word));
}

static void set_checksum(uint8_t *data, uint32_t size, uint32_t field, uint64_t pseudo_header)
{
	put16(data + field, 0);
	put16(data + field, (uint16_t)~fold(pseudo_header + sum_of(data, size)));
}

// To UDP, a checksum of 0 means none, so it is sent as its other form.
static void set_udp_checksum(uint8_t *udp, uint32_t size, uint64_t pseudo_header)
{
	set_checksum(udp, size, UDP_CHECKSUM, pseudo_header);
	if (get16(udp + UDP_CHECKSUM) == 0)
		put16(udp + UDP_CHECKSUM, 0xffff);
}

static void set_sctp_checksum(uint8_t *sctp, uint32_t size)
{
	const uint32_t castagnoli = 0x82f63b78;
	uint32_t crc = UINT32_MAX;

	memset(sctp + SCTP_CHECKSUM, 0, sizeof(crc));
	for (uint32_t i = 0; i < size; i++) {
		crc ^= sctp[i];
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1) * castagnoli;
	}
	for (unsigned i = 0; i < sizeof(crc); i++)
		sctp[SCTP_CHECKSUM + i] = (uint8_t)(~crc >> 8 * i);
}

// finish_checksum finishes the one checksum that the kernel left. Its field holds the
// sum of the pseudo-header. Only the field's place tells the protocol.
static bool finish_checksum(uint8_t *frame, uint32_t size, uint32_t start, uint32_t field)
{
	if (start + field + (field == SCTP_CHECKSUM ? 4 : 2) > size)
		return false;
	if (field == SCTP_CHECKSUM)
		set_sctp_checksum(frame + start, size - start);
	else if (field == UDP_CHECKSUM)
		set_udp_checksum(frame + start, size - start, get16(frame + start + field));
	else
		set_checksum(frame + start, size - start, field, get16(frame + start + field));
	return true;
}

// skip_link returns where IP starts, behind any VLAN tags and MPLS labels, or 0.
static uint32_t skip_link(const uint8_t *frame, uint32_t size)
{
	for (uint32_t at = ETH_HLEN; at <= size; at += 4)
		switch (get16(frame + at - 2)) {
		case ETH_P_8021Q:
		case ETH_P_8021AD:
			continue;
		case ETH_P_IP:
		case ETH_P_IPV6:
			return at;
		case ETH_P_MPLS_UC:
			while (at + 4 <= size && !(frame[at + 2] & 1))
				at += 4;
			return at + 4;
		default:
			return 0;
		}
	return 0;
}

// read_ip accepts an IP header whose packet runs to the end of the frame. One of
// over 64 kB (Linux's BIG TCP) gives its length as 0.
static bool read_ip(const uint8_t *frame, uint32_t size, uint32_t at, struct ip_layer *ip)
{
	uint32_t length, expected;

	if (at == 0 || at + IPV4_SIZE > size)
		return false;
	*ip = (struct ip_layer){.header = at, .version = frame[at] >> 4};
	if (ip->version == 4) {
		ip->payload = at + (frame[at] & 0x0f) * 4u;
		ip->protocol = frame[at + IPV4_PROTOCOL];
		length = get16(frame + at + IPV4_LENGTH);
		expected = size - at;
	} else if (ip->version == 6) {
		ip->payload = at + IPV6_SIZE;
		ip->protocol = frame[at + IPV6_NEXT];
		while ((ip->protocol == IPPROTO_HOPOPTS || ip->protocol == IPPROTO_ROUTING || ip->protocol == IPPROTO_DSTOPTS) &&
		       ip->payload + 2 <= size && ip->payload < OFFLOAD_MAX_HEADERS) {
			ip->protocol = frame[ip->payload];
			ip->payload += (frame[ip->payload + 1] + 1u) * 8;
		}
		length = get16(frame + at + IPV6_LENGTH);
		expected = size - at - IPV6_SIZE;
	} else {
		return false;
	}
	return ip->payload >= at + IPV4_SIZE && ip->payload + UDP_SIZE <= size && (length == expected || (length == 0 && expected > UINT16_MAX));
}

// drop_jumbo_option takes out the header in which BIG TCP keeps the length of an
// IPv6 packet, and returns by how much that has moved the start of the frame.
static uint32_t drop_jumbo_option(uint8_t *frame, uint32_t size, uint32_t at)
{
	uint8_t *ip = frame + at;

	if (at == 0 || size <= at + IPV6_SIZE + UINT16_MAX || ip[0] >> 4 != 6 || ip[IPV6_NEXT] != IPPROTO_HOPOPTS ||
	    ip[IPV6_SIZE + 1] != 0 || ip[IPV6_SIZE + 2] != JUMBO_OPTION)
		return 0;
	ip[IPV6_NEXT] = ip[IPV6_SIZE];
	if (size - at - IPV6_SIZE - JUMBO_SIZE <= UINT16_MAX)
		put16(ip + IPV6_LENGTH, size - at - IPV6_SIZE - JUMBO_SIZE);
	memmove(frame + JUMBO_SIZE, frame, at + IPV6_SIZE);
	return JUMBO_SIZE;
}

// find_inner looks inside a tunnel for the IP header that ends where the transport
// header starts. The virtio header does not say which tunnel it is, and it need not:
// those that Linux offloads have no length or checksum but in their IP, UDP or GRE header.
static bool find_inner(struct offload *o, uint32_t transport)
{
	const uint8_t tunnel = o->outer.protocol;
	uint32_t first = o->outer.payload;

	if (tunnel == IPPROTO_UDP || (tunnel == IPPROTO_GRE && o->frame[first] & GRE_HAS_CHECKSUM))
		first += UDP_SIZE;
	else if (tunnel != IPPROTO_GRE && tunnel != IPPROTO_IPIP && tunnel != IPPROTO_IPV6 && tunnel != IPPROTO_ETHERNET)
		return false;
	for (uint32_t at = first; at + IPV4_SIZE <= transport; at += 2)
		if (read_ip(o->frame, o->size, at, &o->inner) && o->inner.payload == transport)
			return true;
	return false;
}

static uint64_t pseudo_header_of(const uint8_t *frame, const struct ip_layer *ip)
{
	const uint8_t *header = frame + ip->header;

	return ip->protocol + (uint64_t)(ip->version == 4 ? sum_of(header + IPV4_ADDRESSES, 8) : sum_of(header + IPV6_ADDRESSES, 32));
}

static bool begin_segments(struct offload *o, const struct virtio_net_hdr *h)
{
	const uint8_t type = h->gso_type & ~VIRTIO_NET_HDR_GSO_ECN;
	const bool tcp = type == VIRTIO_NET_HDR_GSO_TCPV4 || type == VIRTIO_NET_HDR_GSO_TCPV6;
	const bool partial = h->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
	const uint32_t network = skip_link(o->frame, o->size);
	const uint32_t moved = drop_jumbo_option(o->frame, o->size, network);
	uint32_t transport, transport_size = UDP_SIZE;

	o->frame += moved;
	o->size -= moved;
	if ((!tcp && type != GSO_UDP_L4) || h->gso_size == 0 || !read_ip(o->frame, o->size, network, &o->outer))
		return false;
	// A card that merges frames (LRO) leaves no checksum to finish, and merges no tunnel's.
	transport = partial ? h->csum_start - moved : o->outer.payload;
	o->inner = o->outer;
	if (transport > OFFLOAD_MAX_HEADERS || (transport != o->outer.payload && !find_inner(o, transport)) ||
	    o->inner.protocol != (tcp ? IPPROTO_TCP : IPPROTO_UDP))
		return false;
	if (tcp && (transport + TCP_SIZE > o->size || (transport_size = (o->frame[transport + TCP_OFFSET] >> 4) * 4u) < TCP_SIZE))
		return false;
	o->header_size = transport + transport_size;
	if (o->header_size > OFFLOAD_MAX_HEADERS || o->header_size >= o->size ||
	    (o->size - network > UINT16_MAX && o->header_size - network + h->gso_size > UINT16_MAX))
		return false;
	// The kernel's own sum is right even where a routing header holds the destination.
	if (partial)
		o->pseudo_header = get16(o->frame + transport + (tcp ? TCP_CHECKSUM : UDP_CHECKSUM)) + (uint64_t)(uint16_t)~fold(o->size - transport);
	else
		o->pseudo_header = pseudo_header_of(o->frame, &o->inner);
	memcpy(o->headers, o->frame, o->header_size);
	o->segment_size = h->gso_size;
	o->next = o->header_size;
	return true;
}

bool offload_begin(struct offload *o, uint8_t *frame, uint32_t size, const struct virtio_net_hdr *h)
{
	bool ok = size >= ETH_HLEN;

	o->frame = frame;
	o->size = size;
	o->next = o->segment_size = o->index = 0;
	if (ok && h->gso_type != VIRTIO_NET_HDR_GSO_NONE)
		ok = begin_segments(o, h);
	else if (ok && h->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM)
		ok = finish_checksum(frame, size, h->csum_start, h->csum_offset);
	if (!ok)
		o->next = o->size;
	return ok;
}

static void fix_ip(uint8_t *segment, uint32_t size, const struct ip_layer *ip, uint32_t index)
{
	uint8_t *header = segment + ip->header;

	if (ip->version == 6) {
		put16(header + IPV6_LENGTH, size - ip->header - IPV6_SIZE);
		return;
	}
	put16(header + IPV4_LENGTH, size - ip->header);
	put16(header + IPV4_ID, get16(header + IPV4_ID) + index);
	set_checksum(header, ip->payload - ip->header, IPV4_CHECKSUM, 0);
}

static void fix_transport(const struct offload *o, uint8_t *header, uint32_t size, bool last)
{
	uint32_t sequence;

	if (o->inner.protocol == IPPROTO_UDP) {
		put16(header + UDP_LENGTH, size);
		set_udp_checksum(header, size, o->pseudo_header + size);
		return;
	}
	memcpy(&sequence, header + TCP_SEQUENCE, sizeof(sequence));
	sequence = htonl(ntohl(sequence) + o->index * o->segment_size);
	memcpy(header + TCP_SEQUENCE, &sequence, sizeof(sequence));
	if (o->index > 0)
		header[TCP_FLAGS] &= (uint8_t)~FLAG_CWR;
	if (!last)
		header[TCP_FLAGS] &= (uint8_t)~(FLAG_FIN | FLAG_PSH);
	set_checksum(header, size, TCP_CHECKSUM, o->pseudo_header + size);
}

static void fix_tunnel(const struct offload *o, uint8_t *segment, uint32_t size)
{
	uint8_t *header = segment + o->outer.payload;
	const uint32_t length = size - o->outer.payload;

	fix_ip(segment, size, &o->outer, o->index);
	if (o->outer.protocol == IPPROTO_UDP) {
		put16(header + UDP_LENGTH, length);
		if (get16(header + UDP_CHECKSUM) != 0)
			set_udp_checksum(header, length, pseudo_header_of(segment, &o->outer) + length);
	} else if (o->outer.protocol == IPPROTO_GRE && header[0] & GRE_HAS_CHECKSUM) {
		set_checksum(header, length, GRE_CHECKSUM, 0);
	}
}

const uint8_t *offload_next(struct offload *o, uint32_t *size)
{
	uint32_t data = o->size - o->next;
	uint8_t *segment;

	if (data == 0)
		return NULL;
	if (o->segment_size == 0) {
		*size = o->next = o->size;
		return o->frame;
	}
	if (data > o->segment_size)
		data = o->segment_size;
	// The headers go just before the data, over the end of the last segment.
	segment = memcpy(o->frame + o->next - o->header_size, o->headers, o->header_size);
	*size = o->header_size + data;
	o->next += data;
	fix_ip(segment, *size, &o->inner, o->index);
	fix_transport(o, segment + o->inner.payload, *size - o->inner.payload, o->next == o->size);
	if (o->outer.header != o->inner.header)
		fix_tunnel(o, segment, *size);
	o->index++;
	return segment;
}
