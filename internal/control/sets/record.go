package sets

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"classifier/internal/addrset"
)

// A record adds or removes one element, in the state folder and in etcd alike.
// Applying a record twice does no harm.
//
//	flags    1 byte
//	length   1 byte, with flagPrefix
//	address  4 bytes, or 16 with flagIPv6
//	end      8 bytes of Unix nanoseconds, big-endian, with flagTimed
const (
	flagIPv6 = 1 << iota
	flagPrefix
	flagTimed
	flagRemoved
	knownFlags = 1<<iota - 1
)

var be = binary.BigEndian

type record struct {
	addrset.Element
	removed bool
}

func (r record) append(b []byte) []byte {
	start := len(b)
	b = append(b, 0)
	if !r.Prefix.IsSingleIP() {
		b = append(b, byte(r.Prefix.Bits()))
		b[start] |= flagPrefix
	}
	if addr := r.Prefix.Addr().As16(); r.Prefix.Addr().Is4() {
		b = append(b, addr[12:]...)
	} else {
		b = append(b, addr[:]...)
		b[start] |= flagIPv6
	}
	if r.Until != 0 {
		b = be.AppendUint64(b, uint64(r.Until))
		b[start] |= flagTimed
	}
	if r.removed {
		b[start] |= flagRemoved
	}
	return b
}

var errRecord = errors.New("a record cannot be read")

// eachRecord visits the records in order, and stops at the first error.
func eachRecord(b []byte, visit func(record) error) error {
	for len(b) > 0 {
		flags, addrAt, addrLen := b[0], 1, 4
		if flags&flagPrefix != 0 {
			addrAt++
		}
		if flags&flagIPv6 != 0 {
			addrLen = 16
		}
		size := addrAt + addrLen
		if flags&flagTimed != 0 {
			size += 8
		}
		if flags&^knownFlags != 0 || len(b) < size {
			return errRecord
		}
		addr, _ := netip.AddrFromSlice(b[addrAt : addrAt+addrLen])
		bits := addr.BitLen()
		if flags&flagPrefix != 0 {
			bits = int(b[1])
		}
		r := record{addrset.Element{Prefix: netip.PrefixFrom(addr, bits)}, flags&flagRemoved != 0}
		if flags&flagTimed != 0 {
			r.Until = int64(be.Uint64(b[size-8:]))
		}
		if !r.Prefix.IsValid() {
			return errRecord
		}
		if err := visit(r); err != nil {
			return err
		}
		b = b[size:]
	}
	return nil
}

// replay applies records to a list that no lcore reads yet, and counts them.
func replay(list *addrset.List, records []byte, now int64) (count int, err error) {
	err = eachRecord(records, func(r record) error {
		if count++; r.removed || r.Until != 0 && r.Until <= now {
			list.Remove(r.Prefix)
			return nil
		}
		return list.Add(r.Element)
	})
	return count, err
}

func encodeList(list *addrset.List, now int64) (records []byte) {
	for e := range list.All(now) {
		records = record{Element: e}.append(records)
	}
	return records
}

func encodeRecords(records []record) (encoded []byte) {
	for _, r := range records {
		encoded = r.append(encoded)
	}
	return encoded
}
