package ring

import (
	"runtime"
	"testing"
)

func TestKeepsOrderAcrossGoroutines(t *testing.T) {
	const n = 50_000
	r := New[int](64)
	go func() {
		for i := 0; i < n; r.Publish() {
			if slot := r.Next(); slot != nil {
				*slot, i = i, i+1
			} else {
				runtime.Gosched()
			}
		}
	}()
	for want := 0; want < n; runtime.Gosched() {
		values := r.Peek(7)
		for _, got := range values {
			if got != want {
				t.Fatalf("got %d, want %d", got, want)
			}
			want++
		}
		r.Release(len(values))
	}
	if !r.Empty() {
		t.Error("not empty at the end")
	}
}

func TestFullAndUnpublished(t *testing.T) {
	r := New[int](2)
	*r.Next(), *r.Next() = 1, 2
	if r.Next() != nil || len(r.Peek(2)) != 0 {
		t.Fatal("a full ring gave a slot, or an unpublished one a value")
	}
	r.Publish()
	r.Release(1)
	if !r.HasRoom(1) || r.HasRoom(2) || r.Peek(2)[0] != 2 {
		t.Fatal("releasing one slot did not free exactly the oldest")
	}
}
