//go:build cgo

#include "binding.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include <rte_log.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_version.h>

int last_errno(void) { return rte_errno; }

const char *version_text(void) { return rte_version(); }

void log_to(int fd)
{
	FILE *stream = fdopen(fd, "w");

	if (stream != NULL)
		rte_openlog_stream(stream);
}

// A driver's signal handler (net_tap has one) must not run on a goroutine's small stack.
void handlers_on_stack(void)
{
	for (int number = 1; number < NSIG; number++) {
		struct sigaction action;

		if (sigaction(number, NULL, &action) != 0 || (action.sa_flags & SA_ONSTACK) ||
		    action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN)
			continue;
		action.sa_flags |= SA_ONSTACK;
		sigaction(number, &action, NULL);
	}
}

// pool_anonymous is rte_pktmbuf_pool_create outside the EAL's heap. What a failure
// leaves behind goes with the process, which cannot start.
struct rte_mempool *pool_anonymous(const char *name, unsigned mbufs, unsigned cache, uint16_t room)
{
	struct rte_pktmbuf_pool_private private = {.mbuf_data_room_size = room};
	struct rte_mempool *pool = rte_mempool_create_empty(name, mbufs, (unsigned)sizeof(struct rte_mbuf) + room, cache,
							    sizeof(private), SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	size_t size;
	char *memory;

	if (pool == NULL)
		return NULL;
	rte_errno = ENOMEM;
	size = (size_t)(mbufs + 1) * (pool->header_size + pool->elt_size + pool->trailer_size);
	memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (memory == MAP_FAILED || rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) != 0)
		return NULL;
	madvise(memory, size, MADV_HUGEPAGE);
	memset(memory, 0, size); // so that no packet waits for a page
	rte_pktmbuf_pool_init(pool, &private);
	if (rte_mempool_populate_iova(pool, memory, (uintptr_t)memory, size, NULL, NULL) != (int)mbufs)
		return NULL;
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

uintptr_t mbuf_make(struct rte_mempool *pool, const uint8_t *data, uint16_t size)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(pool);
	char *room = m == NULL ? NULL : rte_pktmbuf_append(m, size);

	if (room == NULL) {
		rte_pktmbuf_free(m);
		return 0;
	}
	memcpy(room, data, size);
	return (uintptr_t)m;
}

uintptr_t mbuf_copy(uintptr_t mbuf)
{
	const struct rte_mbuf *m = (const struct rte_mbuf *)mbuf;

	return (uintptr_t)rte_pktmbuf_copy(m, m->pool, 0, UINT32_MAX);
}
