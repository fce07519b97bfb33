//go:build cgo

// Go cannot walk C's stack frames, so on its own it would report a crash in a driver
// as an unknown address. This handler runs first. It prints the C frames, and then
// has Go's handler start from the Go function that called them.

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include "lcore.h"

#if defined(__x86_64__) && defined(__GLIBC__)

#include <execinfo.h>
#include <pthread.h>
#include <signal.h>
#include <ucontext.h>
#include <unistd.h>
#include <unwind.h>

enum { MAX_FRAMES = 64 };

static __thread int on_lcore;
static struct sigaction go_handlers[NSIG];

struct walk {
	uintptr_t fault; // the address at which the signal came
	void *frames[MAX_FRAMES];
	int count;
	uintptr_t stack; // of the last frame
};

static _Unwind_Reason_Code add_frame(struct _Unwind_Context *context, void *argument)
{
	struct walk *walk = argument;
	const uintptr_t address = _Unwind_GetIP(context);

	// The frames before the fault's are this handler's own.
	if (walk->count > 0 || address == walk->fault) {
		walk->frames[walk->count++] = (void *)address;
		walk->stack = _Unwind_GetCFA(context);
	}
	return walk->count < MAX_FRAMES ? _URC_NO_REASON : _URC_END_OF_STACK;
}

static void on_fault(int number, siginfo_t *info, void *context)
{
	static const char heading[] = "an lcore crashed in these C functions, the innermost first:\n";
	greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
	struct walk walk = {.fault = (uintptr_t)registers[REG_RIP]};

	// The walk ends at the first Go function, so a fault in Go has only one frame.
	if (on_lcore)
		_Unwind_Backtrace(add_frame, &walk);
	if (walk.count > 1 && write(STDERR_FILENO, heading, sizeof(heading) - 1) > 0) {
		backtrace_symbols_fd(walk.frames, walk.count - 1, STDERR_FILENO);
		registers[REG_RIP] = (greg_t)walk.frames[walk.count - 1];
		registers[REG_RSP] = (greg_t)walk.stack;
	}
	go_handlers[number].sa_sigaction(number, info, context);
}

static void install(void)
{
	static const int faults[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT};

	for (unsigned i = 0; i < sizeof(faults) / sizeof(faults[0]); i++) {
		struct sigaction action;

		if (sigaction(faults[i], NULL, &action) != 0 || !(action.sa_flags & SA_SIGINFO))
			continue;
		go_handlers[faults[i]] = action;
		action.sa_sigaction = on_fault;
		sigaction(faults[i], &action, NULL);
	}
}

void lcore_trace_faults(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	on_lcore = 1;
	pthread_once(&once, install);
}

#else

void lcore_trace_faults(void) {}

#endif
