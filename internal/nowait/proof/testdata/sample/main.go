// Each line with a comment "want" does something that the proof must report. It
// must report nothing else under the functions named root*.
package main

import (
	"context"
	"encoding/binary"
	"io"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"classifier/internal/nowait"
)

type record struct {
	name  string
	count [8]int
	next  *record
}

type job struct{ step func(*record) bool }

var (
	one, two *record
	shared   atomic.Pointer[record]
	bytes    []byte
	table    map[int]int
	mutex    sync.Mutex
	channel  chan int
	writer   io.Writer = os.Stdout
	number   int
	mail     *job
	cancel   context.CancelCauseFunc
	tests    = [...]func(uint8) int{clean, dirty, (*record)(nil).method, generic[uint8]}
)

func rootAllocates() *record    { return new(record) }                                  // want allocation
func rootConverts() string      { return string(bytes) }                                // want allocation
func rootStoresPointer()        { one = two }                                           // want write barrier
func rootCopiesPointers()       { *one = *two }                                         // want write barrier
func rootClearsPointers()       { *one = record{} }                                     // want write barrier
func rootStoresAtomically()     { shared.Store(one) }                                   // want write barrier
func rootAppends() int          { return len(append(bytes, 1)) }                        // want append
func rootAppendsByLibrary() int { return len(binary.BigEndian.AppendUint16(bytes, 1)) } // want append
func rootReadsMap() int         { return table[number] }                                // want map
func rootLocks()                { mutex.Lock() }                                        // want lock
func rootSends()                { channel <- 1 }                                        // want channel
func rootStartsGoroutine()      { go rootIsClean() }                                    // want call into the runtime
func rootCallsInterface()       { _, _ = writer.Write(bytes) }                          // want call through an interface
func rootCallsKernel()          { syscall.Getpid() }                                    // want system call
func rootCallsForeignValue()    { cancel(nil) }                                         // want call to a function value that may come from another module
func rootCallsLibrary() bool    { return strconv.Itoa(number) == "" }                   // want allocation

func rootDefers() {
	defer rootIsClean()
} // want defer

func rootCallsTable() int { return tests[number](1) }
func clean(uint8) int     { return 1 }
func dirty(uint8) int     { return table[1] } // want map

func (*record) method(uint8) int { return table[2] } // want map

func generic[T any](T) int { return table[3] } // want map

func rootServesMail() bool { return mail.step(one) }

func post(step func(*record) bool) { mail = &job{step} }

func postSimple(f func(*record)) { post(func(r *record) bool { f(r); return true }) }

func rootPassesCallback() {
	each(func(int16) { channel <- 2 }) // want channel
}

//go:noinline
func each(visit func(int16)) { visit(1) }

func rootSwitches() {
	switch number {
	case 0:
		number = 7
	case 1:
		number = 3
	case 2:
		number = 9
	case 3:
		number = 1
	case 4:
		channel <- 3 // want channel
	case 5:
		number = 2
	case 6:
		number = 11
	case 7:
		number = 4
	case 8:
		number = 15
	}
}

func appendTwo(b []byte) []byte { return binary.BigEndian.AppendUint16(append(b, 1), 2) }

//nowait:fits
func fits() int { return len(append(bytes[:0], 1, 2)) }

func rootIsClean() {
	nowait.SetPointer(&one, two)
	nowait.SetSlice(&bytes, appendTwo(bytes))
	nowait.Set(one, two)
	if number = copy(bytes, one.name) / fits(); one.name == two.name {
		panic("a panic ends the process")
	}
}

func main() {
	post(func(r *record) bool { return table[4] == 0 }) // want map
	postSimple(func(r *record) {
		r.next = two // want write barrier
	})
	//nowait:never
	post(func(*record) bool { return table[5] == 0 })
	// This callback cannot outlive its call, so no root can reach it.
	each(func(int16) { time.Sleep(1) })
	_, cancel = context.WithCancelCause(context.Background())
	for _, root := range []any{
		rootAllocates, rootConverts, rootStoresPointer, rootCopiesPointers, rootClearsPointers, rootStoresAtomically, rootAppends,
		rootAppendsByLibrary, rootReadsMap, rootLocks, rootSends, rootStartsGoroutine, rootCallsInterface, rootCallsKernel,
		rootCallsForeignValue, rootCallsLibrary, rootDefers, rootCallsTable, rootServesMail, rootPassesCallback, rootSwitches, rootIsClean,
	} {
		kept = append(kept, root)
	}
}

var kept []any
