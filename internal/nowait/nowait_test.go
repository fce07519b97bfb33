package nowait

import (
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"
	"weak"
)

type entry struct {
	name  string
	next  *entry
	value [3]byte
}

var slot struct {
	pointer *entry
	slice   []byte
	whole   entry
}

//go:noinline
func storeLocals() {
	first, bytes, second := entry{name: "first"}, [4]byte{1, 2, 3, 4}, entry{name: "second"}
	SetPointer(&slot.pointer, &first)
	SetSlice(&slot.slice, bytes[1:2:3])
	Set(&slot.whole, &entry{"whole", &second, [3]byte{7, 8, 9}})
}

func TestStoredValuesOutliveTheirFunction(t *testing.T) {
	storeLocals()
	PrefaultStack() // moves this goroutine's stack, and writes over the old frames
	runtime.GC()
	if slot.pointer.name != "first" || !slices.Equal(slot.slice[:cap(slot.slice)], []byte{2, 3}) || len(slot.slice) != 1 ||
		slot.whole.name != "whole" || slot.whole.next.name != "second" || slot.whole.value != [3]byte{7, 8, 9} {
		t.Errorf("got %+v", slot)
	}
}

func TestSetCopiesATypeOfAnySize(t *testing.T) {
	var to [11]byte
	from := [11]byte{0: 1, 10: 2}
	if Set(&to, &from); to != from {
		t.Errorf("got %v", to)
	}
}

func TestRetireKeepsAValueUntilEveryReaderHasMovedOn(t *testing.T) {
	quick, slow, closed := NewReader(), NewReader(), NewReader()
	defer quick.Close()
	defer slow.Close()
	value := &entry{name: "old"}
	alive := weak.Make(value)
	Retire(value)
	closed.Close()
	slow.Quiescent() // one report is not a whole round
	for range 5 {
		quick.Quiescent()
		time.Sleep(time.Millisecond)
		if runtime.GC(); alive.Value() == nil {
			t.Fatal("it was collected while a reader could still use it")
		}
	}
	for deadline := time.Now().Add(time.Minute); alive.Value() != nil; runtime.GC() {
		quick.Quiescent()
		if slow.Quiescent(); time.Now().After(deadline) {
			t.Fatal("it was never let go")
		}
	}
}

// The loop reads tables that only its own stack refers to, while they are replaced
// and their memory is used again.
func TestALoopReadsWhatIsReplacedUnderIt(t *testing.T) {
	type table [4096]uint64
	var current atomic.Pointer[table]
	var stop, torn atomic.Bool
	current.Store(new(table))
	reader, done := NewReader(), make(chan bool)
	go func() {
		runtime.LockOSThread()
		Run(func() {
			for ; !stop.Load(); reader.Quiescent() {
				for held, pass := current.Load(), 0; pass < 1000; pass++ {
					for i, first := 0, held[0]; i < len(held); i++ {
						if held[i] != first {
							torn.Store(true)
						}
					}
				}
			}
		})
		reader.Close()
		close(done)
	}()
	for generation := range uint64(100) {
		next := new(table)
		for i := range next {
			next[i] = generation
		}
		Retire(current.Swap(next))
		runtime.GC()
	}
	stop.Store(true)
	if <-done; torn.Load() {
		t.Error("a table's memory was used again while the loop was reading it")
	}
}

func TestClockFollowsTheTimeOfDay(t *testing.T) {
	clock := NewClock()
	if off := time.Since(time.Unix(0, clock.Now())).Abs(); off > 10*time.Second {
		t.Errorf("it is off by %s", off)
	}
	for range 3 {
		before := clock.Now()
		time.Sleep(time.Millisecond)
		if recent, after := clock.Recent(), clock.Now(); recent <= before || recent > after {
			t.Errorf("%d is not between %d and %d", recent, before, after)
		}
	}
}
