package api

import (
	"encoding/json"
	"net/netip"
	"strconv"
	"time"

	"classifier/dataplane"
)

// appendFlow writes what encoding/json would, without its garbage: listing a
// million flows must not set off collections, which disturb the lcores.
func appendFlow(b []byte, f *dataplane.Flow) []byte {
	b = appendString(append(b, `{"id":`...), f.ID)
	b = strconv.AppendInt(append(b, `,"lcore":`...), int64(f.Lcore), 10)
	b = appendString(append(b, `,"class":`...), f.Class)
	b = appendString(append(b, `,"rule":`...), f.Rule)
	b = appendString(append(b, `,"state":`...), f.State)
	b = appendAddr(append(b, `,"src":`...), f.Src)
	b = appendAddr(append(b, `,"dst":`...), f.Dst)
	b = strconv.AppendUint(append(b, `,"src_port":`...), uint64(f.SrcPort), 10)
	b = strconv.AppendUint(append(b, `,"dst_port":`...), uint64(f.DstPort), 10)
	b = appendOptional(b, `,"in_port":`, f.InPort)
	b = appendOptional(b, `,"out_port":`, f.OutPort)
	if f.VLAN != 0 {
		b = strconv.AppendUint(append(b, `,"vlan":`...), uint64(f.VLAN), 10)
	}
	if f.InnerVLAN != 0 {
		b = strconv.AppendUint(append(b, `,"inner_vlan":`...), uint64(f.InnerVLAN), 10)
	}
	b = appendOptional(b, `,"app":`, f.App)
	b = appendOptional(b, `,"server_name":`, f.ServerName)
	if len(f.ALPN) > 0 {
		b = append(b, `,"alpn":[`...)
		for _, protocol := range f.ALPN {
			b = append(appendString(b, protocol), ',')
		}
		b[len(b)-1] = ']'
	}
	b = appendOptional(b, `,"tube":`, f.Tube)
	b = appendOptional(b, `,"tube_state":`, f.TubeState)
	b = appendOptional(b, `,"token":`, f.Token)
	if len(f.Declarations) > 0 {
		// They come from packets. One that JSON cannot hold must not spoil the page.
		if encoded, err := json.Marshal(f.Declarations); err == nil {
			b = append(append(b, `,"declarations":`...), EscapeUnprintable(encoded)...)
		}
	}
	b = appendOptional(b, `,"next_hop":`, f.NextHop)
	b = appendTraffic(append(b, `,"forward":`...), f.Forward)
	b = appendTraffic(append(b, `,"reverse":`...), f.Reverse)
	b = appendTime(append(b, `,"started":`...), f.Started)
	b = appendTime(append(b, `,"last":`...), f.Last)
	b = appendTime(append(b, `,"expires":`...), f.Expires)
	return append(b, '}')
}

func appendOptional(b []byte, key, s string) []byte {
	if s == "" {
		return b
	}
	return appendString(append(b, key...), s)
}

func appendString(b []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			encoded, _ := json.Marshal(s) // a string always encodes
			return append(b, EscapeUnprintable(encoded)...)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}

func appendAddr(b []byte, addr netip.Addr) []byte {
	return append(addr.AppendTo(append(b, '"')), '"')
}

func appendTime(b []byte, t time.Time) []byte {
	return append(t.AppendFormat(append(b, '"'), time.RFC3339Nano), '"')
}

func appendTraffic(b []byte, t dataplane.Traffic) []byte {
	b = strconv.AppendUint(append(b, `{"packets":`...), t.Packets, 10)
	return append(strconv.AppendUint(append(b, `,"bytes":`...), t.Bytes, 10), '}')
}
