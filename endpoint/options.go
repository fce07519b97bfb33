package endpoint

import (
	"bytes"
	"fmt"
	"time"

	"classifier/wire"
)

// What a path can do with options.
const (
	optionsKept     = "kept"
	optionsStripped = "stripped"
	optionsChanged  = "changed"
	optionsDropped  = "dropped" // with their datagram
	optionsUnknown  = "unknown"
)

// Kinds of RFC 9868, where draft-03's experiment is one of the unsafe.
const (
	safeExperiment = 127
	firstUnsafe    = 192
)

// experiment is the body of the default option: an unregistered ExID and data.
var experiment = []byte("\xc1\xa5probe!")

// optionsInitiator sends the same surplus area with every request.
type optionsInitiator struct {
	dialect wire.Dialect
	kinds   []int
	area    []byte
}

func newOptionsInitiator(c *ProbeConfig) (*optionsInitiator, error) {
	options := c.Options
	if len(options) == 0 {
		options = []wire.Option{{Kind: safeExperiment, Data: experiment}}
		if c.Dialect == wire.DialectDraft03 {
			options[0].Kind = wire.OptionExperiment
		}
	}
	i := &optionsInitiator{dialect: c.Dialect, area: wire.AppendOptions(nil, c.Dialect, c.Size, options...)}
	for _, o := range options {
		alone := wire.Surplus{Area: wire.AppendOptions(nil, c.Dialect, 0, o)}
		_, status := alone.Read(c.Dialect, nil)
		switch draft := c.Dialect == wire.DialectDraft03; {
		case o.Kind < 2 || draft && o.Kind == 2:
			return nil, fmt.Errorf("--option %d is padding or the checksum, which the probe writes itself: give another kind", o.Kind)
		case status != wire.OptionsOK || draft && len(o.Data) > 253:
			return nil, fmt.Errorf("--option %d cannot hold %d bytes in %s: give KIND:HEX with a size that the kind allows", o.Kind, len(o.Data), c.Dialect)
		}
		i.kinds = append(i.kinds, int(o.Kind))
	}
	if c.Size+len(i.area) > MaxSize {
		return nil, fmt.Errorf("--size and --option come to %d bytes: the limit is %d", c.Size+len(i.area), MaxSize)
	}
	return i, nil
}

func (i *optionsInitiator) describe() string {
	return fmt.Sprintf("%d bytes of %s options, kinds %v", len(i.area), i.dialect, i.kinds)
}

func (i *optionsInitiator) request(_ uint32, b body) (datagram, Event) {
	return datagram{payload: b, surplus: wire.Surplus{Area: i.area}}, Event{}
}

// receive learns of the way out from the echo's mark. The way back can be
// judged only if the echo had options to send back.
func (i *optionsInitiator) receive(d datagram) reaction {
	data, out, back := body(d.payload), optionsUnknown, optionsUnknown
	if data.isAnswer() {
		out = fate(data.mark(), markOf(i.area))
	}
	whole := out
	if out == optionsKept {
		back = fate(markOf(d.surplus.Area), markOf(i.area))
		whole = back
	}
	return reaction{reply: &Event{Options: whole, OptionsOut: out, OptionsBack: back}, body: data}
}

func fate(got, sent mark) string {
	switch got {
	case sent:
		return optionsKept
	case mark{}:
		return optionsStripped
	}
	return optionsChanged
}

func (*optionsInitiator) farewell() []byte { return nil }

// optionsResponder reads either format. Bad options are ignored and their data is
// still answered. Only a probe gets its options back: to anyone else they would
// claim what this end does not do.
type optionsResponder struct{ ports []uint16 }

func (e optionsResponder) answer(_ time.Time, d datagram) (r reaction) {
	var highest uint8
	dialect, status := d.surplus.Read(wire.DialectAuto, func(o wire.Option) { highest = max(highest, o.Kind) })
	switch {
	case dialect == wire.DialectRFC9868 && highest >= firstUnsafe:
		return ignored("a datagram with the unsafe option %d", highest)
	case status != wire.OptionsOK && status != wire.OptionsNone:
		r = ignored("%d bytes of options: %s", len(d.surplus.Area), status)
	}
	data := body(d.payload)
	if !echoable(data, d.remote, e.ports) {
		return notEchoable()
	}
	reply := datagram{payload: data.answer()}
	if data.isRequest() {
		body(reply.payload).setMark(markOf(d.surplus.Area))
		if status == wire.OptionsOK {
			reply.surplus.Area = bytes.Clone(d.surplus.Area)
		}
	}
	r.send = append(r.send, reply)
	return r
}
