package wire

// Class says what a frame carries. The numbers are private to one build: store
// and show the names.
type Class uint8

// The classes that the engine itself decides. The built-in ones follow them.
const (
	ClassUDP Class = iota
	ClassNonUDP
	ClassMalformed
	ClassFragment
	ClassMagic
	ClassPLUS
	ClassSPUD
	ClassUMTP
	firstBuiltin

	// FirstSignature is the class of a ruleset's first signature.
	FirstSignature Class = 64
)

var classNames = [firstBuiltin]string{"udp", "non-udp", "malformed", "fragment", "magic", "plus", "spud", "umtp"}

// ClassNames returns the name of every class below FirstSignature, indexed by class.
func ClassNames() []string {
	names := append([]string(nil), classNames[:]...)
	for i := range builtins {
		names = append(names, builtins[i].name)
	}
	return names
}
