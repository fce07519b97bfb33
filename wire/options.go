package wire

// UDP options fill the surplus area, in one of two formats:
//
//	draft-touch-tsvwg-udp-options-03 section 4: options, among them "2, 8-bit sum"
//	RFC 9868:                                   [0 if at an odd offset] | 16-bit OCS | options

// Dialect is a format of UDP options.
type Dialect uint8

// The formats. DialectAuto takes RFC 9868 where its checksum is there and verifies.
const (
	DialectAuto Dialect = iota
	DialectDraft03
	DialectRFC9868
)

// DialectNames is indexed by Dialect.
var DialectNames = [...]string{"auto", "draft-03", "rfc9868"}

func (d Dialect) String() string { return DialectNames[d] }

// OptionStatus says whether a datagram's options can be believed.
type OptionStatus uint8

// The statuses.
const (
	OptionsNone OptionStatus = iota
	OptionsOK
	OptionsBadChecksum
	OptionsMalformed
)

// OptionStatusNames is indexed by OptionStatus.
var OptionStatusNames = [...]string{"none", "ok", "bad-checksum", "malformed"}

func (s OptionStatus) String() string { return OptionStatusNames[s] }

// OptionExperiment is the one kind with a body that both formats have.
const OptionExperiment = 254

const (
	optionEOL      = 0
	optionNOP      = 1
	optionOCS      = 2 // in draft-03
	optionFRAG     = 3 // in RFC 9868
	extendedLength = 255
)

// Option is one option, without its kind and length bytes in Data.
type Option struct {
	Kind uint8
	Data []byte
}

// Surplus is a surplus area, and what reading it needs to know of its datagram.
type Surplus struct {
	Area        []byte
	PayloadSize int
	UDPChecksum uint16
}

// Read works out the format, if that is DialectAuto, and the status. If the
// status is OptionsOK and visit is not nil, it then visits the options in wire
// order, without NOP and EOL.
func (s Surplus) Read(dialect Dialect, visit func(Option)) (Dialect, OptionStatus) {
	if len(s.Area) == 0 {
		return dialect, OptionsNone
	}
	status := OptionsOK
	if dialect != DialectDraft03 {
		var verified bool
		status, verified = s.checkRFC9868()
		if dialect == DialectAuto && !verified {
			dialect, status = DialectDraft03, OptionsOK
		} else {
			dialect = DialectRFC9868
		}
	}
	if status == OptionsOK {
		status = s.walk(dialect, nil)
	}
	if status == OptionsOK && visit != nil {
		s.walk(dialect, visit)
	}
	return dialect, status
}

func (s Surplus) checkRFC9868() (status OptionStatus, verified bool) {
	pad := s.PayloadSize & 1
	if len(s.Area) < pad+2 {
		return OptionsMalformed, false
	}
	used := be.Uint16(s.Area[pad:]) != 0
	verified = used && fold(sum(s.Area[pad:], uint64(len(s.Area)))) == 0xffff
	switch {
	case !verified && (used || s.UDPChecksum != 0):
		return OptionsBadChecksum, false
	case pad == 1 && s.Area[0] != 0:
		return OptionsMalformed, verified
	}
	return OptionsOK, verified
}

func (s Surplus) walk(dialect Dialect, visit func(Option)) OptionStatus {
	area, at, ocs := s.Area, 0, -1
	if dialect == DialectRFC9868 {
		at = s.PayloadSize&1 + 2
	}
	for at < len(area) && area[at] != optionEOL {
		if area[at] == optionNOP {
			at++
			continue
		}
		kind := area[at]
		header, size := optionSize(area[at:], dialect)
		if size < header || at+size > len(area) {
			return OptionsMalformed
		}
		data := area[at+header : at+size]
		if visit != nil {
			visit(Option{kind, data})
		}
		at += size
		switch {
		case dialect == DialectDraft03 && kind == optionOCS && ocs < 0:
			ocs = at - 1
		case dialect == DialectRFC9868 && kind == optionFRAG:
			// The fragment's data follows the options. Its offset counts from the UDP header.
			if start := int(be.Uint16(data)) - UDPHeader - s.PayloadSize; start >= at && start < len(area) {
				area = area[:start]
			}
		}
	}
	if ocs >= 0 && sum8(area[:at], area[ocs]) != area[ocs] {
		return OptionsBadChecksum
	}
	return OptionsOK
}

// optionSize returns how many bytes precede the data of the option that starts
// b, and its whole size, which is 0 if the length is wrong for the kind.
func optionSize(b []byte, dialect Dialect) (header, size int) {
	kind := b[0]
	switch {
	case dialect == DialectDraft03 && kind == optionOCS:
		return 1, 2
	case len(b) < 2:
		return 2, 0
	}
	header, size = 2, int(b[1])
	if dialect == DialectRFC9868 && size == extendedLength {
		if len(b) < 4 {
			return 4, 0
		}
		header, size = 4, int(be.Uint16(b[2:]))
	}
	if !dataSizeFits(dialect, kind, size-header) {
		size = 0
	}
	return header, size
}

func dataSizeFits(dialect Dialect, kind uint8, size int) bool {
	if dialect == DialectDraft03 {
		return kind != OptionExperiment || size >= 2
	}
	switch kind {
	case 2, 6, 7: // APC, REQ, RES
		return size == 4
	case optionFRAG:
		return size == 8 || size == 10
	case 4: // MDS
		return size == 2
	case 5: // MRDS
		return size == 3
	case 8: // TIME
		return size == 8
	case 127, OptionExperiment:
		return size >= 2
	}
	return true
}

// sum8 is the 8-bit one's-complement sum of b, less one byte of it.
func sum8(b []byte, without byte) byte {
	total := -int(without)
	for _, c := range b {
		total += int(c)
	}
	for total > 0xff {
		total = total>>8 + total&0xff
	}
	return byte(total)
}

// AppendOptions appends a surplus area, checksum included, for a payload of
// payloadSize bytes. In draft-03 an option holds at most 253 bytes.
func AppendOptions(b []byte, dialect Dialect, payloadSize int, options ...Option) []byte {
	start := len(b)
	if dialect == DialectDraft03 {
		b = append(b, optionOCS, 0)
	} else {
		b = append(b, "\x00\x00\x00"[:payloadSize&1+2]...)
	}
	first := len(b)
	for _, o := range options {
		if size := 2 + len(o.Data); size < extendedLength || dialect == DialectDraft03 {
			b = append(b, o.Kind, byte(size))
		} else {
			b = be.AppendUint16(append(b, o.Kind, extendedLength), uint16(size+2))
		}
		b = append(b, o.Data...)
	}
	if dialect == DialectDraft03 {
		b[first-1] = sum8(b[start:], 0)
	} else {
		be.PutUint16(b[first-2:], nonZero(^fold(sum(b[first:], uint64(len(b)-start)))))
	}
	return b
}
