package wire

import "testing"

func FuzzQUICLong(f *testing.F) {
	long := ClassQUIC.AppendExample(nil, Example{Size: 60})
	for size := range long {
		f.Add(long[:size])
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		if want := Builtin(payload, len(payload), 1, 1) == ClassQUIC; QUICLong(payload) != want {
			t.Fatalf("%x: want %t", payload, want)
		}
	})
}
