//go:build cgo

#include "lcore.h"

#include "binding.h"

#define UNUSED __attribute__((unused))

uintptr_t lcore_exchange(uintptr_t queue, uintptr_t want, const uint8_t *unused UNUSED) { return queue_exchange(queue, (unsigned)want); }

uintptr_t lcore_make(uintptr_t pool, uintptr_t size, const uint8_t *data)
{
	return mbuf_make((struct rte_mempool *)pool, data, (uint16_t)size);
}

uintptr_t lcore_copy(uintptr_t mbuf, uintptr_t unused UNUSED, const uint8_t *also_unused UNUSED) { return mbuf_copy(mbuf); }

uintptr_t lcore_in_use(uintptr_t pool, uintptr_t unused UNUSED, const uint8_t *also_unused UNUSED)
{
	return rte_mempool_in_use_count((const struct rte_mempool *)pool);
}

uintptr_t lcore_call_by_cgo(lcore_call *call, uintptr_t a, uintptr_t b, const uint8_t *data) { return call(a, b, data); }
