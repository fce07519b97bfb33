package wire

// SPUDSize is the size of a SPUD header (draft-hildebrand-spud-prototype-02
// section 4):
//
//	d80000d8 | tube ID (8) | command (2 bits) adec pdec reserved (4 bits)
const SPUDSize = 13

// SPUDCommand is the command of a SPUD packet.
type SPUDCommand uint8

// The commands, numbered as on the wire.
const (
	SPUDData SPUDCommand = iota
	SPUDOpen
	SPUDClose
	SPUDAck
)

// SPUDCommandNames is indexed by SPUDCommand.
var SPUDCommandNames = [...]string{"data", "open", "close", "ack"}

func (c SPUDCommand) String() string { return SPUDCommandNames[c] }

// SPUDDeclaration is the adec and pdec bits together.
type SPUDDeclaration uint8

// The declarations, numbered as on the wire.
const (
	SPUDNone SPUDDeclaration = iota
	SPUDPath
	SPUDApplication
	SPUDReflection
)

// SPUDDeclarationNames is indexed by SPUDDeclaration.
var SPUDDeclarationNames = [...]string{"none", "path", "application", "reflection"}

func (d SPUDDeclaration) String() string { return SPUDDeclarationNames[d] }

// SPUD is a payload that starts with a SPUD header.
type SPUD []byte

// Valid reports whether the magic and the whole header are there. The other
// methods need that.
func (s SPUD) Valid() bool { return len(s) >= SPUDSize && be.Uint32(s) == SharedMagic }

// Tube returns the tube ID.
func (s SPUD) Tube() uint64 { return be.Uint64(s[4:]) }

// Command returns the command.
func (s SPUD) Command() SPUDCommand { return SPUDCommand(s[12] >> 6) }

// Declaration returns the adec and pdec bits.
func (s SPUD) Declaration() SPUDDeclaration { return SPUDDeclaration(s[12] >> 4 & 3) }

// Map returns what follows the header.
func (s SPUD) Map() []byte { return s[SPUDSize:] }

// WellFormed reports whether the reserved bits are zero and nothing, or exactly
// one CBOR map, follows. The payload has size bytes in all; where s holds
// fewer, those must be the start of such a map.
func (s SPUD) WellFormed(size int) bool {
	if s[12]&0xf != 0 {
		return false
	}
	// Most packets hold only their data, as one byte string under key 0 (section 4.6).
	if len(s) >= SPUDSize+3 && s[13] == 0xa1 && s[14] == 0 && s[15]-byte(CBORBytes) < 24 {
		return size == SPUDSize+3+int(s[15]-byte(CBORBytes))
	}
	return size == SPUDSize || isCBORMap(s.Map(), size-SPUDSize)
}

// Cookie returns the byte string under the map's "cookie" key, or under "token",
// which draft -03 calls it. It returns nil if there is neither.
func (s SPUD) Cookie() []byte {
	pairs := readCBORPairs(s.Map())
	for key, value := pairs.next(); key != nil; key, value = pairs.next() {
		name, cookie := cborString(key, CBORText), cborString(value, CBORBytes)
		if cookie != nil && (string(name) == "cookie" || string(name) == "token") {
			return cookie
		}
	}
	return nil
}

// AppendKeys appends the map without key 0, the application's data, and without
// any pair that would take b past its capacity. It appends nothing if no pair is left.
func (s SPUD) AppendKeys(b []byte) []byte {
	const indefiniteMap = 0xbf
	start := len(b)
	pairs := readCBORPairs(s.Map())
	for key, value := pairs.next(); key != nil; key, value = pairs.next() {
		if major, n := cborHead(key); (major != CBORUint || n != 0) && len(b)+len(key)+len(value)+2 <= cap(b) {
			if len(b) == start {
				b = append(b, indefiniteMap)
			}
			b = append(append(b, key...), value...)
		}
	}
	if len(b) > start {
		b = append(b, cborBreak)
	}
	return b
}

// AppendSPUD appends a header.
func AppendSPUD(b []byte, tube uint64, command SPUDCommand, declaration SPUDDeclaration) []byte {
	b = be.AppendUint64(be.AppendUint32(b, SharedMagic), tube)
	return append(b, byte(command)<<6|byte(declaration)<<4)
}
