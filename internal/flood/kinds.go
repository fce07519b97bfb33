package flood

import "net/netip"

var kinds = []struct {
	name string
	next func(random) datagram
}{
	// Reflections: real servers answer requests that bore the target's address.
	{"ntp", func(r random) datagram { return r.host().from(123).to(GamePort, r.ntpMonitorList()) }},
	{"dns-reflection", func(r random) datagram {
		query := r.dnsQuery(pick(r, "big.example.org", "keys.example"), typeANY)
		return r.host().from(DNSPort).to(r.port(), r.dnsAnswer(query, r.between(6, 18), 200))
	}},
	{"ssdp", func(r random) datagram {
		return r.host().from(pick(r, 1900, 1900, r.port())).to(r.port(), r.ssdpAnswer())
	}},
	{"memcached", func(r random) datagram { return r.host().from(11211).to(QUICPort, r.memcachedPiece()) }},
	{"cldap", func(r random) datagram { return r.host().from(389).to(r.port(), r.cldapAnswer()) }},
	{"chargen", func(r random) datagram { return r.host().from(19).to(r.port(), r.chargen()) }},

	// Floods from forged sources.
	{"random-subdomains", func(r random) datagram {
		return r.host().to(DNSPort, r.dnsQuery(r.letters(r.between(3, 14))+".example.com", pick(r, typeA, typeAAAA)))
	}},
	{"dns-any", func(r random) datagram { return r.host().to(DNSPort, r.dnsQuery("example.com", typeANY)) }},
	{"noise", func(r random) datagram { return r.host().to(GamePort, r.bytes(r.between(8, 1200))) }},
	{"port-sweep", func(r random) datagram { return r.host().to(r.port(), r.bytes(r.between(16, 512))) }},
	{"zeros", func(r random) datagram { return r.host().to(VoicePort, filled(0, r.between(60, 170))) }},
	{"empty", func(r random) datagram { return r.host().to(pick(r, DNSPort, QUICPort, GamePort), nil) }},
	{"signed", func(r random) datagram {
		payload := r.game(20, 200)
		copy(payload[11:], "\xde\xad\xbe\xef")
		return r.host().to(GamePort, payload)
	}},
	{"marker", func(r random) datagram { return r.host().to(GamePort, r.marked()) }},
	{"oversized", func(r random) datagram { return r.host().to(GamePort, r.game(900, 1400)) }},
	{"quic-initials", func(r random) datagram { return r.host().to(QUICPort, r.quicInitial(r.bytes(20), 1200)) }},
	{"high-ttl", func(r random) datagram {
		h := r.host()
		h.ttl = r.between(240, 250)
		return h.to(GamePort, r.game(20, 200))
	}},

	// Floods that only their sources or their rate tell from real players.
	{"one-network", func(r random) datagram {
		addr := netip.AddrFrom4([4]byte{198, 18, byte(r.between(64, 79)), byte(r.IntN(256))})
		return r.hostAt(addr).to(GamePort, r.game(20, 200))
	}},
	{"few-bots", func(r random) datagram { return r.bot(5).to(GamePort, r.game(20, 200)) }},
	{"botnet", func(r random) datagram { return r.bot(200).to(GamePort, r.game(20, 200)) }},
	{"lookalike", func(r random) datagram { return r.host().to(GamePort, r.game(20, 200)) }},
}

func (r random) hostAt(addr netip.Addr) host {
	return host{netip.AddrPortFrom(addr, uint16(r.port())), r.host().ttl}
}

// bot returns one of n hosts that are the same under every seed.
func (r random) bot(n int) host {
	bits := uint32(r.between(1, n)) * 2654435761
	return r.hostAt(netip.AddrFrom4([4]byte{10, byte(bits >> 24), byte(bits >> 16), byte(bits >> 8)}))
}
