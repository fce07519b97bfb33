package app

import (
	"testing"

	"classifier/wire"
)

func TestMessageOfAgreesWithOfBuiltin(t *testing.T) {
	for class := wire.ClassQUIC; int(class) < len(wire.ClassNames()); class++ {
		for stage := range Stage(Stages) {
			for _, head := range []uint32{0x00010000, 0x01010000, 0x00110000, 0x01110000, 0x40000004, 0x12348180, 0x12340100} {
				id, want := OfBuiltin(stage, class, be.AppendUint32(nil, head))
				if got := MessageOf(class, head); id != Unsure && got != want {
					t.Errorf("class %d, %08x: got %q, want %q", class, head, got, want)
				}
			}
		}
	}
}
