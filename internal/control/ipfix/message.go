package ipfix

import (
	"encoding/binary"
	"strings"
	"time"

	"classifier/internal/report"
	"classifier/internal/text"
)

// The message format is that of RFC 7011, section 3.
const (
	version       = 10
	headerLen     = 16
	setHeaderLen  = 4
	templateSetID = 2
	templateIPv4  = 256
	templateIPv6  = 257
	variableLen   = 0xffff

	// maxName is the longest string whose length fits in one byte.
	maxName = 254

	protocolUDP = 17
)

// The values of biflowDirection.
const (
	fromInitiator = 1
	fromResponder = 2
)

// endReasons has the flowEndReason of each way that a flow ends.
var endReasons = [...]byte{
	report.EndIdle:    1, // idle timeout
	report.EndClosed:  3, // end of flow detected
	report.EndDeleted: 4, // forced end
	report.EndStopped: 4,
	report.EndEvicted: 5, // lack of resources
}

// field is an IANA information element and its length.
type field struct{ id, length uint16 }

var (
	ipv4Fields = []field{{8, 4}, {12, 4}}    // sourceIPv4Address, destinationIPv4Address
	ipv6Fields = []field{{27, 16}, {28, 16}} // sourceIPv6Address, destinationIPv6Address

	// flowFields follow the addresses, in the order of record.append.
	flowFields = []field{
		{7, 2},   // sourceTransportPort
		{11, 2},  // destinationTransportPort
		{4, 1},   // protocolIdentifier
		{2, 8},   // packetDeltaCount
		{1, 8},   // octetDeltaCount
		{152, 8}, // flowStartMilliseconds
		{153, 8}, // flowEndMilliseconds
		{136, 1}, // flowEndReason
		{239, 1}, // biflowDirection
		{148, 8}, // flowId
		{10, 4},  // ingressInterface
		{14, 4},  // egressInterface
		// Collectors read this one in a data record, and its successor,
		// samplingPacketInterval, only in an options record.
		{34, 4},            // samplingInterval
		{96, variableLen},  // applicationName
		{335, variableLen}, // selectorName
		{94, variableLen},  // applicationDescription
		{460, variableLen}, // httpRequestHost
	}
)

var be = binary.BigEndian

// record is one direction of a flow. Many collectors ignore the reverse
// elements of RFC 5103, and would lose half of the traffic in a two-way record.
type record struct {
	flow      *report.Flow
	id        uint64
	end       report.FlowEnd
	direction byte
}

func (r record) template() uint16 {
	if r.flow.Src.Is4() && r.flow.Dst.Is4() {
		return templateIPv4
	}
	return templateIPv6
}

// append encodes the record, with its names cut if it would not fit in a message of that size.
func (r record) append(b []byte, messageSize int) []byte {
	end := len(b) + messageSize - headerLen - setHeaderLen
	f := r.flow
	src, dst, srcPort, dstPort, traffic := f.Src.As16(), f.Dst.As16(), f.SrcPort, f.DstPort, f.Forward
	in, out := f.InIndex, f.OutIndex
	if r.direction == fromResponder {
		src, dst, srcPort, dstPort, traffic = dst, src, dstPort, srcPort, f.Reverse
		in, out = out, in
	}
	if r.template() == templateIPv4 {
		b = append(append(b, src[12:]...), dst[12:]...)
	} else {
		b = append(append(b, src[:]...), dst[:]...)
	}
	b = be.AppendUint16(b, srcPort)
	b = be.AppendUint16(b, dstPort)
	b = append(b, protocolUDP)
	b = be.AppendUint64(b, traffic.Packets)
	b = be.AppendUint64(b, traffic.Bytes)
	b = be.AppendUint64(b, uint64(max(f.Started.UnixMilli(), 0)))
	b = be.AppendUint64(b, uint64(max(f.Last.UnixMilli(), 0)))
	b = append(b, endReasons[r.end], r.direction)
	b = be.AppendUint64(b, r.id)
	b = be.AppendUint32(b, uint32(in))
	b = be.AppendUint32(b, uint32(out))
	b = be.AppendUint32(b, 1) // every packet is counted
	// A server name is the sender's to choose, so a collector gets it escaped.
	names := [...]string{f.Class, f.Rule, f.App, text.Safe(f.ServerName)}
	for i, name := range names {
		b = appendName(b, name, min(maxName, end-len(b)-(len(names)-i)))
	}
	return b
}

func appendName(b []byte, name string, room int) []byte {
	if len(name) > room {
		name = strings.ToValidUTF8(name[:room], "")
	}
	return append(append(b, byte(len(name))), name...)
}

// message is an IPFIX message whose header is still to be written.
type message struct {
	data     []byte // its capacity is the limit on its size
	set      int    // where the last set starts; 0 if there is none
	sequence uint32 // how many records came before it
	records  int
}

func newMessage(sequence uint32, size int) *message {
	return &message{data: make([]byte, headerLen, size), sequence: sequence}
}

func newTemplates(sequence uint32, size int) *message {
	m := newMessage(sequence, size)
	for i, addresses := range [][]field{ipv4Fields, ipv6Fields} {
		b := be.AppendUint16(nil, templateIPv4+uint16(i))
		b = be.AppendUint16(b, uint16(len(addresses)+len(flowFields)))
		for _, fields := range [][]field{addresses, flowFields} {
			for _, f := range fields {
				b = be.AppendUint16(be.AppendUint16(b, f.id), f.length)
			}
		}
		m.add(templateSetID, b)
	}
	return m
}

// add puts an encoded record in a set with the given ID, and reports whether it fitted.
func (m *message) add(setID uint16, encoded []byte) bool {
	if len(m.data)+setHeaderLen+len(encoded) > cap(m.data) {
		return false
	}
	if m.set == 0 || be.Uint16(m.data[m.set:]) != setID {
		m.set = len(m.data)
		m.data = be.AppendUint16(be.AppendUint16(m.data, setID), 0)
	}
	m.data = append(m.data, encoded...)
	be.PutUint16(m.data[m.set+2:], uint16(len(m.data)-m.set))
	if setID != templateSetID {
		m.records++
	}
	return true
}

// finish writes the header, and returns the datagram.
func (m *message) finish(now time.Time, domain uint32) []byte {
	be.PutUint16(m.data, version)
	be.PutUint16(m.data[2:], uint16(len(m.data)))
	be.PutUint32(m.data[4:], uint32(now.Unix()))
	be.PutUint32(m.data[8:], m.sequence)
	be.PutUint32(m.data[12:], domain)
	return m.data
}
