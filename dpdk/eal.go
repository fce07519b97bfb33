//go:build cgo

package dpdk

/*
#cgo pkg-config: libdpdk
#cgo CFLAGS: -O3 -Wall -Wextra -Wno-unused-parameter

#include <stdlib.h>
#include <rte_eal.h>
#include <rte_lcore.h>
#include "binding.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// Version returns the version of the DPDK that is linked, or "" if none is.
func Version() string { return strings.TrimPrefix(C.GoString(C.version_text()), "DPDK ") }

// messages is a pipe that takes DPDK's log. Neither end blocks, so a driver
// that logs on the packet path loses lines and not time.
var messages struct {
	sync.Mutex
	read, write int
	partial     string
}

// Messages returns the lines that DPDK has logged since the last call.
func Messages() (lines []string) {
	messages.Lock()
	defer messages.Unlock()
	var buf [1 << 14]byte
	for range 4 { // as much as the pipe holds
		n, _ := unix.Read(messages.read, buf[:])
		if n <= 0 {
			break
		}
		messages.partial += string(buf[:n])
	}
	lines = strings.Split(messages.partial, "\n")
	lines, messages.partial = lines[:len(lines)-1], lines[len(lines)-1]
	return lines
}

// mainLcore takes work for the thread that started DPDK.
var mainLcore = make(chan func())

// Init starts DPDK, once in a process, with the arguments of its EAL.
func Init(args []string) error {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_NONBLOCK|unix.O_CLOEXEC); err != nil {
		return fmt.Errorf("cannot make a pipe for DPDK's log: %w", err)
	}
	messages.read, messages.write = ends[0], ends[1]
	C.log_to(C.int(messages.write))

	// The EAL keeps these strings.
	argv := make([]*C.char, 0, len(args)+2)
	for _, arg := range append([]string{"classifier"}, args...) {
		argv = append(argv, C.CString(arg))
	}
	argv = append(argv, nil)
	done := make(chan error)
	go func() {
		// The EAL makes this thread its main lcore, so nothing else may run on it.
		runtime.LockOSThread()
		done <- quietly(func() error {
			if C.rte_eal_init(C.int(len(argv)-1), &argv[0]) < 0 {
				return lastError()
			}
			return nil
		})
		for f := range mainLcore {
			f()
		}
	}()
	return <-done
}

// quietly sends to the log what the EAL prints past it, such as its usage text.
func quietly(f func() error) error {
	for _, fd := range []int{unix.Stdout, unix.Stderr} {
		if saved, err := unix.Dup(fd); err == nil {
			_ = unix.Dup3(messages.write, fd, 0)
			defer func() {
				_ = unix.Dup3(saved, fd, 0)
				_ = unix.Close(saved)
			}()
		}
	}
	defer C.fflush(nil)
	return f()
}

// lastError must run on the thread of the call that failed.
func lastError() error {
	return errors.New(strings.ToLower(C.GoString(C.rte_strerror(C.last_errno()))))
}

func errorOf(result C.int) error {
	if result == 0 {
		return nil
	}
	return syscall.Errno(max(result, -result))
}

// RegisterThread gives the calling thread, which must be locked, its own cache
// in each Pool.
func RegisterThread() error {
	if C.rte_thread_register() != 0 {
		return lastError()
	}
	return nil
}

// UnregisterThread undoes RegisterThread.
func UnregisterThread() { C.rte_thread_unregister() }
