package replay

import (
	"cmp"
	"maps"
	"slices"
)

// maxServerNames bounds the names that are counted at once.
const maxServerNames = 2 * MaxTop

// ServerName is the QUIC flows whose hellos asked for one name.
type ServerName struct {
	Name  string `json:"name"`
	Flows uint64 `json:"flows"`
	Bytes uint64 `json:"bytes"`
}

// DNSName is the DNS, mDNS and LLMNR messages whose first question has one name.
type DNSName struct {
	Name    string `json:"name"`
	Packets uint64 `json:"packets"`
}

// serverNames adds up flows by name. When it is full it forgets the lighter half, so the
// totals are then lower bounds.
type serverNames map[string]ServerName

func (s serverNames) add(name string, bytes uint64) {
	if name == "" {
		return
	}
	sum := s[name]
	if s[name] = (ServerName{name, sum.Flows + 1, sum.Bytes + bytes}); len(s) > maxServerNames {
		for _, light := range s.top(len(s))[maxServerNames/2:] {
			delete(s, light.Name)
		}
	}
}

// top returns the names with the most bytes.
func (s serverNames) top(limit int) []ServerName {
	names := slices.AppendSeq([]ServerName{}, maps.Values(s))
	slices.SortFunc(names, func(a, b ServerName) int { return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name)) })
	return names[:min(len(names), limit)]
}

// dnsNames returns the commonest names.
func (s *survey) dnsNames(limit int) []DNSName {
	counts := map[string]int{}
	for i := range s.named.kept {
		counts[s.named.kept[i].dnsName]++
	}
	names := []DNSName{}
	for name, n := range counts {
		if name != "" && s.named.telling(n) {
			names = append(names, DNSName{name, s.named.estimate(n)})
		}
	}
	slices.SortFunc(names, func(a, b DNSName) int { return cmp.Or(cmp.Compare(b.Packets, a.Packets), cmp.Compare(a.Name, b.Name)) })
	return names[:min(len(names), limit)]
}
