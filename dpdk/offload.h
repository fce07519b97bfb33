// Linux leaves checksums and segmentation to the card, and so a packet socket sees
// frames that no wire would carry. This does the card's part. It needs no DPDK.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include <linux/virtio_net.h>

enum { OFFLOAD_MAX_HEADERS = 512 };

// Where an IP header and its payload start in a frame.
struct ip_layer {
	uint32_t header, payload;
	uint8_t version, protocol;
};

// One frame from the kernel, on its way to becoming one or more for the wire.
struct offload {
	uint8_t *frame;
	uint32_t size;
	uint32_t next; // where the data of the next segment starts; size when there is none

	// The rest is for a frame that is cut up.
	uint32_t segment_size, header_size, index;
	struct ip_layer inner, outer; // the same, but in a tunnel
	uint64_t pseudo_header;	      // the sum of the inner one, without its length
	uint8_t headers[OFFLOAD_MAX_HEADERS];
};

// offload_begin takes a frame, which it may overwrite. It fails if the frame is
// not what its virtio header says, or has headers that it cannot repeat.
bool offload_begin(struct offload *o, uint8_t *frame, uint32_t size, const struct virtio_net_hdr *h);

// offload_next returns the next frame for the wire, which lasts until the next
// call, or NULL when there are no more.
const uint8_t *offload_next(struct offload *o, uint32_t *size);
