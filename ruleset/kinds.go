package ruleset

import (
	"fmt"

	"classifier/internal/app"
	"classifier/wire"
)

// kindTests has a bit for each different way in which a match or an unless tests the class, the app and
// the message together. No rule can tell apart two packets that pass the same of those tests.
type kindTests struct {
	tooMany   bool
	byClass   [256]uint64
	byApp     [2 * signatureApps]uint64
	byMessage [4]uint64
}

func (s *Set) fillKindTests() {
	t, seen := &s.kindTests, map[string]bool{}
	for i := range s.Rules {
		for _, m := range []*match{&s.Rules[i].match, s.Rules[i].unless} {
			if m == nil || !m.region.tests(dimClass) && !m.region.tests(dimApp) && !m.region.tests(dimMessage) {
				continue
			}
			r := &m.region
			if text := fmt.Sprint(r[dimClass], r[dimApp], r[dimMessage]); !seen[text] {
				if t.tooMany = len(seen) == 64; t.tooMany {
					return
				}
				for d, table := range map[dimension][]uint64{dimClass: t.byClass[:], dimApp: t.byApp[:], dimMessage: t.byMessage[:]} {
					for n := range r[d].each {
						table[n] |= 1 << len(seen)
					}
				}
				seen[text] = true
			}
		}
	}
}

// Kind is a datagram's class, app and message.
type Kind struct {
	Class   wire.Class
	App     app.ID
	Message app.Message
}

func (k Kind) app() uint64 {
	return numberOr(k.Class < wire.FirstSignature, uint16(k.App), signatureApps+uint64(k.Class)) % (2 * signatureApps)
}

// hasDetail reports whether rules can ask more of such a packet's kind, such as a SPUD command.
func (k Kind) hasDetail() bool { return k.Class >= wire.ClassMagic && k.Class <= wire.ClassUMTP }

// TreatsAlike reports that a Decision's Stable and Guarded hold for both of two kinds, if they hold for
// one. False says nothing.
func (s *Set) TreatsAlike(a, b Kind) bool {
	t := &s.kindTests
	return !t.tooMany && !a.hasDetail() && !b.hasDetail() &&
		t.byClass[a.Class]&t.byApp[a.app()]&t.byMessage[a.Message&3] == t.byClass[b.Class]&t.byApp[b.app()]&t.byMessage[b.Message&3]
}
