package track

import (
	"classifier/dataplane/flow"
	"classifier/internal/app"
	"classifier/wire"
)

// Origin is the ports by which a flow's first packet came and left, and the flow's
// Name. It is kept in flow.Cold.Class.
type Origin uint32

// NewOrigin makes an Origin.
func NewOrigin(in, out uint8, name Name) Origin {
	return Origin(in)<<24 | Origin(out)<<16 | Origin(name)
}

// Origin returns a flow's Origin.
func (t *Table) Origin(ref flow.Ref) *Origin { return (*Origin)(&t.Cold(ref).Class) }

// In returns the port that the first packet came in on, or NoPort.
func (o Origin) In() uint8 { return uint8(o >> 24) }

// Out returns the port that the first packet left by, or NoPort.
func (o Origin) Out() uint8 { return uint8(o >> 16) }

// Name returns the flow's class and app.
func (o Origin) Name() Name { return Name(o) }

// SetName changes the flow's class and app.
func (o *Origin) SetName(name Name) { *o = NewOrigin(o.In(), o.Out(), name) }

// Name is a built-in class and an app, or else the label of a signature, which is both.
type Name uint16

// SignatureLabels is more than the label of any signature.
const SignatureLabels = 1 << 15

// BuiltinName returns the Name of a built-in class and an app.
func BuiltinName(class wire.Class, id app.ID) Name { return Name(class)<<8 | Name(id) }

// SignatureName returns the Name of a signature.
func SignatureName(label uint32) Name { return SignatureLabels | Name(label) }

// Signature returns the label, if the Name is a signature's.
func (n Name) Signature() (label uint32, ok bool) {
	return uint32(n &^ SignatureLabels), n&SignatureLabels != 0
}

// Builtin returns the class and the app of a Name that is no signature's.
func (n Name) Builtin() (wire.Class, app.ID) { return wire.Class(n >> 8), app.ID(n) }
