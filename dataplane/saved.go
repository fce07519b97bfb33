package dataplane

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/netip"
	"time"

	"classifier/dataplane/flow"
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
			record.from(s, e.policy.ports)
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

func (r *savedFlow) from(s *StoredFlow, ports []Port) {
	*r = savedFlow{
		Sort: uint8(s.sort), Version: 6, TubeState: uint8(s.state),
		Src: s.src.Addr().As16(), Dst: s.dst.Addr().As16(), SrcPort: s.src.Port(), DstPort: s.dst.Port(),
		ID: s.id, Rule: s.rule, Class: s.class, Traffic: s.traffic, Declared: s.declared,
		Started: s.started, Last: s.last, Expires: s.expires,
	}
	if s.src.Addr().Is4() {
		r.Version = 4
	}
	if s.sort == flow.Association {
		r.ID = uint64(flow.Token(s.id))
	}
	for bit, flag := range savedFlags {
		if s.flags&flag != 0 {
			r.Flags |= 1 << bit
		}
	}
	if s.hasHop {
		r.Flags, r.HopPort, r.HopMAC = r.Flags|savedHop, label(ports[s.hopPort].Name), s.hopMAC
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
		if record.Sort < uint8(flow.Plain) || record.Sort > uint8(flow.Association) || int(record.TubeState) >= len(tubeStateNames) {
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

func (r *savedFlow) stored(ports []Port) StoredFlow {
	src, dst := netip.AddrFrom16(r.Src), netip.AddrFrom16(r.Dst)
	if r.Version == 4 {
		src, dst = netip.AddrFrom4([4]byte(r.Src[12:])), netip.AddrFrom4([4]byte(r.Dst[12:]))
	}
	s := StoredFlow{
		src: netip.AddrPortFrom(src, r.SrcPort), dst: netip.AddrPortFrom(dst, r.DstPort),
		sort: flow.Kind(r.Sort), state: tubeState(r.TubeState), rule: r.Rule, class: r.Class,
		traffic: r.Traffic, declared: r.Declared, started: r.Started, last: r.Last, expires: r.Expires,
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
		if r.Flags&savedHop != 0 && label(port.Name) == r.HopPort && port.Peer != NoPort {
			s.hasHop, s.hopPort, s.hopMAC = true, uint8(i), r.HopMAC
		}
	}
	return s
}

func restore(r *savedFlow, engines []*Engine, done *Restored) {
	e := engines[0]
	s := r.stored(e.policy.ports)
	var p packet
	e.keyOf(&s, &p)
	if e.owners != nil {
		e = engines[e.owners.of(&p)]
		e.keyOf(&s, &p) // an IPv6 key depends on the table's seed
	}
	left, why := s.expires-e.now/int64(time.Millisecond), EndIdle
	switch {
	case left <= 0:
		done.Expired++
	case e.table.Find(&p.key, &p.wide, e.table.Seed.Hash(p.tuple, firstID(&p.key), p.key.Kind)) != flow.None:
		return // only a file that we did not write has a flow twice
	case e.table.Full() && (s.flags&flow.Confirmed == 0 || e.table.Oldest() == flow.None):
		done.NoRoom, why = done.NoRoom+1, EndEvicted
	default:
		if e.table.Full() {
			e.evict()
			done.Live, done.NoRoom = done.Live-1, done.NoRoom+1
		}
		e.insertStored(&s, &p, uint32(min(left, flow.MaxAge-1)))
		done.Live++
		return
	}
	if e.opts.Ended != nil {
		e.opts.Ended(&s, why)
	}
}

// firstID is the ID by which a flow's first packet finds it.
func firstID(k *flow.Key) uint64 {
	if k.Kind.Sort() == flow.Association {
		return flow.TokenID(flow.Token(k.ID))
	}
	return k.ID
}

// keyOf reads a stored flow's key as its first packet would give it.
func (e *Engine) keyOf(s *StoredFlow, p *packet) {
	var buf [wire.IPv6Header + wire.UDPHeader]byte
	data := wire.Datagram{Src: s.src, Dst: s.dst}.AppendIP(buf[:0])
	*p = packet{}
	p.Parse(data, len(data), wire.LinkRaw)
	e.readAddresses(p, data)
	if p.key.ID, p.key.Kind = s.id, p.key.Kind|s.sort; s.sort == flow.Association {
		p.key.Kind |= association(p.side)
	}
}

func (e *Engine) insertStored(s *StoredFlow, p *packet, left uint32) {
	ref := e.insert(p)
	entry, cold := e.table.Entry(ref), e.table.Cold(ref)
	if s.flags&flow.Confirmed != 0 {
		e.table.Confirm(ref)
		declared := e.table.Declared(ref)
		declared[p.side], declared[p.side^1] = s.declared[0], s.declared[1]
	}
	entry.Flags |= s.flags
	entry.State, entry.Last = uint8(s.state), uint32(min(s.last, e.now/int64(time.Millisecond)))
	e.table.SetDeadline(ref, e.tick+left)
	cold.Started, cold.Rule, cold.Class = s.started, s.rule, s.class
	for i, t := range s.traffic {
		e.table.SetTraffic(ref, uint8(i)^p.side, t.Packets, t.Bytes)
	}
	if s.hasHop {
		x := e.table.Extra(ref)
		x.HasHop, x.HopPort, x.HopMAC = true, s.hopPort, s.hopMAC
	}
}
