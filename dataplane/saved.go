package dataplane

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"classifier/dataplane/flow"
	"classifier/dataplane/internal/track"
	"classifier/internal/app"
	"classifier/wire"
)

// A flow file is big-endian:
//
//	"CLSFLOWS" | version (4) | cookie secret (32) | savedFlow... | CRC-32C of all before (4)
//
// The numbers in it are its own, whatever the table's become.
const (
	savedMagic   = "CLSFLOWS"
	savedVersion = 1
	savedHeader  = len(savedMagic) + 4 + len(Shared{}.Secret)
)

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

// SaveFlows writes the live flows of engines that have stopped.
func SaveFlows(w io.Writer, engines []*Engine) (flows int, err error) {
	sum := crc32.New(castagnoli)
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 1<<20)
	// A bufio.Writer keeps its first error for Flush.
	_, _ = out.Write(append(be.AppendUint32([]byte(savedMagic), savedVersion), engines[0].opts.Shared.Secret[:]...))
	var record savedFlow
	for _, e := range engines {
		e.Flows(func(s *StoredFlow) {
			record.from(s, e.policy)
			b, _ := binary.Append(out.AvailableBuffer(), be, &record) // its size is fixed
			_, _ = out.Write(b)
			flows++
		})
	}
	if err := out.Flush(); err != nil {
		return 0, err
	}
	_, err = w.Write(sum.Sum(nil))
	return flows, err
}

func (r *savedFlow) from(s *StoredFlow, policy *Policy) {
	class, _ := policy.namesOf(s.origin.Name())
	ports := policy.ports
	*r = savedFlow{
		Sort: uint8(s.sort), Version: 4,
		Src: s.src.addrPort().Addr().As16(), Dst: s.dst.addrPort().Addr().As16(), SrcPort: s.src.port, DstPort: s.dst.port,
		ID: s.id, Rule: s.rule, Class: hashOf(class), Traffic: s.traffic, Declared: s.declared,
		Started: s.started, Last: s.last, Expires: s.expires,
	}
	if s.src.v6 {
		r.Version = 6
	}
	switch s.sort {
	case flow.Tube:
		r.TubeState = s.state
	case flow.Association:
		r.ID = uint64(flow.Token(s.id))
	}
	for bit, flag := range savedFlags {
		if s.flags&flag != 0 {
			r.Flags |= 1 << bit
		}
	}
	if s.hasHop {
		r.Flags, r.HopPort, r.HopMAC = r.Flags|savedHop, hashOf(ports[s.hopPort].Name), s.hopMAC
	}
}

// Restored says what became of the flows in a file.
type Restored struct {
	Live, Expired, NoRoom int
}

// RestoreFlows gives each flow of a file to the engine that owns it, before the
// engines run. Their timers have run on meanwhile. A file that is damaged, or is
// no flow file, restores nothing.
func RestoreFlows(file *io.SectionReader, engines []*Engine, now int64) (Restored, error) {
	header, flows, err := checkSaved(file)
	if err != nil {
		return Restored{}, err
	}
	copy(engines[0].opts.Shared.Secret[:], header[len(savedMagic)+4:])
	for _, e := range engines {
		e.Process(nil, now)
	}
	in := bufio.NewReaderSize(io.NewSectionReader(file, int64(savedHeader), file.Size()), 1<<20)
	var done Restored
	var record savedFlow
	buf := make([]byte, binary.Size(&record))
	for range flows {
		if _, err := io.ReadFull(in, buf); err != nil {
			return done, err
		}
		if _, err := binary.Decode(buf, be, &record); err != nil {
			return done, err
		}
		if record.Sort < uint8(flow.Plain) || record.Sort > uint8(flow.Association) || record.TubeState > uint8(track.TubeRunning) {
			return done, errors.New("it holds a flow of no known sort")
		}
		restore(&record, engines, &done)
	}
	return done, nil
}

func checkSaved(file *io.SectionReader) (header []byte, flows int64, err error) {
	header = make([]byte, savedHeader)
	if _, err := file.ReadAt(header, 0); err != nil || string(header[:len(savedMagic)]) != savedMagic {
		return nil, 0, errors.New("it is not a flow file")
	}
	if version := be.Uint32(header[len(savedMagic):]); version != savedVersion {
		return nil, 0, fmt.Errorf("it has format version %d, and this release reads version %d", version, savedVersion)
	}
	body, each := file.Size()-crc32.Size, int64(binary.Size(savedFlow{}))
	sum := crc32.New(castagnoli)
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, body)); err != nil {
		return nil, 0, err
	}
	var stored [crc32.Size]byte
	records := body - int64(savedHeader)
	if _, err := file.ReadAt(stored[:], body); err != nil || be.Uint32(stored[:]) != sum.Sum32() || records%each != 0 {
		return nil, 0, errors.New("it is damaged: its checksum is wrong")
	}
	return header, records / each, nil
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

func restore(r *savedFlow, engines []*Engine, done *Restored) {
	s := r.stored(engines[0].policy)
	restoreFlow(&s, engines, done)
}
