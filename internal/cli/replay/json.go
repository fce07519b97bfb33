package replay

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strconv"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"classifier/dataplane"
)

// appendJSON appends what encoding/json would make of the record, with "frame"
// first. It is spelt out because reflection would cost more than all the rest of
// a replay; a test holds the two together.
func appendJSON(b []byte, frame uint64, r *dataplane.Record) []byte {
	b = strconv.AppendUint(append(b, `{"frame":`...), frame, 10)
	b = appendString(b, `,"class":`, r.Class)
	b = appendString(b, `,"verdict":`, r.Verdict)
	b = appendString(b, `,"rule":`, r.Rule)
	b = appendOptional(b, `,"reason":`, r.Reason)
	b = appendOptional(b, `,"action":`, r.Action)
	b = appendOptional(b, `,"state":`, r.State)
	b = appendAddr(b, `,"src":`, r.Src)
	b = appendAddr(b, `,"dst":`, r.Dst)
	b = appendNumber(b, `,"src_port":`, r.SrcPort)
	b = appendNumber(b, `,"dst_port":`, r.DstPort)
	b = appendNumber(b, `,"vlan":`, r.VLAN)
	b = appendOptional(b, `,"bad_checksum":`, r.BadChecksum)
	b = appendOptional(b, `,"to":`, r.To)
	b = appendOptional(b, `,"next_hop":`, r.NextHop)
	return append(appendApp(appendProtocols(b, r), r), "}\n"...)
}

func appendApp(b []byte, r *dataplane.Record) []byte {
	b = appendOptional(b, `,"app":`, r.App)
	b = appendOptional(b, `,"message":`, r.Message)
	b = appendOptional(b, `,"dns_name":`, r.DNSName)
	b = appendNumber(b, `,"dns_type":`, r.DNSType)
	b = appendOptional(b, `,"server_name":`, r.ServerName)
	if r.ALPN != nil {
		b = appendValue(append(b, `,"alpn":`...), *r.ALPN)
	}
	return b
}

func appendProtocols(b []byte, r *dataplane.Record) []byte {
	if m := r.Magic; m != nil {
		b = appendNumber(b, `,"magic":{"type":`, &m.Type)
		b = append(appendOptional(b, `,"name":`, m.Name), '}')
	}
	if p := r.PLUS; p != nil {
		b = appendString(b, `,"plus":{"role":`, p.Role)
		b = appendString(b, `,"token":`, p.Token)
		b = strconv.AppendBool(append(b, `,"reset":`...), p.Reset)
		b = append(appendNumber(b, `,"tflags":`, &p.TFlags), '}')
	}
	if s := r.SPUD; s != nil {
		b = appendString(b, `,"spud":{"tube":`, s.Tube)
		b = appendString(b, `,"command":`, s.Command)
		b = appendString(b, `,"declaration":`, s.Declaration)
		b = appendString(b, `,"tube_state":`, s.TubeState)
		if len(s.Keys) > 0 {
			b = appendValue(append(b, `,"keys":`...), s.Keys)
		}
		b = append(b, '}')
	}
	if u := r.UMTP; u != nil {
		b = appendString(b, `,"umtp":{"command":`, u.Command)
		b = appendAddr(b, `,"group":`, u.Group)
		b = appendNumber(b, `,"port":`, &u.Port)
		b = appendNumber(b, `,"ttl":`, &u.TTL)
		b = append(appendAddr(b, `,"source":`, u.Source), '}')
	}
	if o := r.Options; o != nil {
		b = appendString(b, `,"options":{"dialect":`, o.Dialect)
		b = appendString(b, `,"status":`, o.Status)
		b = append(appendList(append(b, `,"kinds":[`...), o.Kinds), "]}"...)
	}
	return b
}

func appendList(b []byte, numbers []int) []byte {
	for i, n := range numbers {
		if i > 0 {
			b = append(b, ',')
		}
		b = strconv.AppendInt(b, int64(n), 10)
	}
	return b
}

func appendNumber[T uint8 | uint16](b []byte, key string, n *T) []byte {
	if n == nil {
		return b
	}
	return strconv.AppendUint(append(b, key...), uint64(*n), 10)
}

func appendAddr(b []byte, key string, a netip.Addr) []byte {
	if !a.IsValid() {
		return b
	}
	return append(a.AppendTo(append(append(b, key...), '"')), '"')
}

func appendOptional(b []byte, key, s string) []byte {
	if s == "" {
		return b
	}
	return appendString(b, key, s)
}

func appendString(b []byte, key, s string) []byte {
	b = append(b, key...)
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			return appendValue(b, s)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}

func appendValue(b []byte, v any) []byte {
	encoded, err := json.Marshal(v)
	if err != nil { // no value of a record can cause this
		return append(b, "null"...)
	}
	return appendHarmless(b, encoded)
}

// appendHarmless escapes what JSON allows in a string, and a terminal would act on.
func appendHarmless(b, encoded []byte) []byte {
	for _, c := range string(encoded) {
		if c == '\n' || unicode.IsPrint(c) {
			b = utf8.AppendRune(b, c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			b = fmt.Appendf(b, `\u%04x`, unit)
		}
	}
	return b
}
