// What an lcore calls. Each call has the one signature that nowait.CallC takes.
#pragma once

#include <stdint.h>

typedef uintptr_t lcore_call(uintptr_t a, uintptr_t b, const uint8_t *data);

uintptr_t lcore_exchange(uintptr_t queue, uintptr_t want, const uint8_t *unused);
uintptr_t lcore_make(uintptr_t pool, uintptr_t size, const uint8_t *data);
uintptr_t lcore_copy(uintptr_t mbuf, uintptr_t unused, const uint8_t *also_unused);
uintptr_t lcore_in_use(uintptr_t pool, uintptr_t unused, const uint8_t *also_unused);

uintptr_t lcore_call_by_cgo(lcore_call *call, uintptr_t a, uintptr_t b, const uint8_t *data);

void lcore_trace_faults(void);
