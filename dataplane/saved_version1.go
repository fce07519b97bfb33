package dataplane

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/snapshot"
	"classifier/dataplane/internal/track"
	"classifier/internal/app"
	"classifier/wire"
)

// Version 1 of the flow file is only read. It is big-endian:
//
//	"CLSFLOWS" | version (4) | cookie secret (32) | savedFlow... | CRC-32C of all before (4)
const savedHeader = len(snapshot.Magic) + 4 + len(Shared{}.Secret)

type savedFlow struct {
	Sort             uint8 // 1 a 5-tuple, 2 a tube, 3 an association
	Version          uint8 // of IP
	TubeState        uint8 // 1 opening, 2 resuming, 3 running
	Flags            uint8 // a bit for each of savedFlags, and savedHop
	Src, Dst         [16]byte
	SrcPort, DstPort uint16
	ID               uint64 // the tube ID or the token
	Rule, Class      uint32 // labels
	Traffic          [2]Traffic
	Declared         [2]uint32
	HopPort          uint32 // the label of its name
	HopMAC           [6]byte
	// In Unix milliseconds.
	Started, Last, Expires int64
}

var savedFlags = [...]flow.Flags{flow.Confirmed, flow.Closing, flow.QUIC, flow.Named}

const savedHop = 0x80

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// openVersion1 fails unless the whole file is sound.
func openVersion1(file *io.SectionReader, policy *Policy) (*flowFile, error) {
	body, each := file.Size()-crc32.Size, int64(binary.Size(savedFlow{}))
	sum := crc32.New(castagnoli)
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, body)); err != nil {
		return nil, err
	}
	var stored [crc32.Size]byte
	records := body - int64(savedHeader)
	if _, err := file.ReadAt(stored[:], body); err != nil || be.Uint32(stored[:]) != sum.Sum32() || records < 0 || records%each != 0 {
		return nil, errors.New("it is damaged: its checksum is wrong")
	}
	f := new(flowFile)
	if _, err := file.ReadAt(f.secret[:], int64(savedHeader-len(f.secret))); err != nil {
		return nil, err
	}
	f.flows = func(visit func(*StoredFlow)) error {
		in, buf := bufio.NewReaderSize(io.NewSectionReader(file, int64(savedHeader), records), 1<<20), make([]byte, each)
		var record savedFlow
		for range records / each {
			if _, err := io.ReadFull(in, buf); err != nil {
				return err
			}
			if _, err := binary.Decode(buf, be, &record); err != nil {
				return err
			}
			if record.Sort < uint8(flow.Plain) || record.Sort > uint8(flow.Association) || record.TubeState > uint8(track.TubeRunning) {
				return errUnknownFlow
			}
			visit(new(record.stored(policy)))
		}
		return nil
	}
	return f, nil
}

func (r *savedFlow) stored(policy *Policy) (s StoredFlow) {
	ports := policy.ports
	s.storedFlow = storedFlow{
		src: endpoint{r.Src, r.SrcPort, r.Version != 4}, dst: endpoint{r.Dst, r.DstPort, r.Version != 4},
		sort: flow.Kind(r.Sort), state: r.TubeState, rule: r.Rule, origin: track.NewOrigin(NoPort, NoPort, 0),
		traffic: r.Traffic, declared: r.Declared, started: r.Started, last: r.Last, expires: r.Expires,
	}
	for class, name := range &policy.classNames {
		switch class := wire.Class(class); {
		case name == "" || class == wire.ClassUDP || hashOf(name) != r.Class:
		case class >= wire.FirstSignature:
			s.origin.SetName(track.SignatureName(policy.signatureLabels[class-wire.FirstSignature]))
			s.flags = track.HasApp
		default:
			s.origin.SetName(track.BuiltinName(class, app.OfClass(class)))
			s.flags = track.HasApp
		}
	}
	switch token := uint32(r.ID) & 0xffffff; s.sort {
	case flow.Tube:
		s.id = r.ID
	case flow.Association:
		s.id = flow.TokenID(token) | flow.IndicatorID(wire.Indicator(token))
	}
	for bit, flag := range savedFlags {
		if r.Flags>>bit&1 != 0 {
			s.flags |= flag
		}
	}
	// A next hop whose port is gone is chosen anew.
	for i, port := range ports {
		if r.Flags&savedHop != 0 && hashOf(port.Name) == r.HopPort && port.Peer != NoPort {
			s.hasHop, s.hopPort, s.hopMAC = true, uint8(i), r.HopMAC
		}
	}
	return s
}
