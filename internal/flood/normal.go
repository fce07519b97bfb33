package flood

import "iter"

// Normal returns the endless traffic, both ways, of a host that serves a game, DNS,
// QUIC and voice. Now and then it also asks a resolver or a time server, and its
// game is asked to describe itself. About 300 clients are active at a time.
func Normal(seed uint64) iter.Seq[[]byte] {
	return endless(seed, 0, func(r random) func() datagram {
		clients := make([]client, 300)
		for i := range clients {
			clients[i] = r.client()
			clients[i].sent = r.IntN(clients[i].last)
		}
		var answer *datagram
		return func() datagram {
			if d := answer; d != nil {
				answer = nil
				return *d
			}
			c := &clients[r.IntN(len(clients))]
			if c.sent == c.last {
				*c = r.client()
			}
			first, second := c.exchange(r)
			if second.payload != nil {
				answer = &second
			}
			return first
		}
	})
}

type client struct {
	host
	service    int
	id         []byte
	sent, last int
}

func (r random) client() client {
	return client{host: r.host(), service: pick(r, GamePort, GamePort, QUICPort, VoicePort), id: r.bytes(8), last: r.between(20, 400)}
}

// exchange returns a datagram and the answer to it, whose payload may be nil.
func (c *client) exchange(r random) (first, second datagram) {
	var in, out []byte
	from, port := c.host, c.service
	switch lot := r.IntN(1000); {
	case lot < 150:
		from, port, in = r.host(), DNSPort, r.zoneQuery()
		out = r.dnsAnswer(in, r.between(1, 3), r.between(4, 60))
	case lot < 170:
		query := r.dnsQuery(r.letters(r.between(3, 10))+".example.org", typeA)
		answer := r.host().from(DNSPort).to(r.port(), r.dnsAnswer(query, r.between(1, 6), r.between(4, 120)))
		return reverse(answer, query), answer
	case lot < 172:
		answer := r.host().from(123).to(123, r.ntp(4))
		return reverse(answer, r.ntp(3)), answer
	case lot < 177:
		from, port, in = r.host(), GamePort, a2sQuery()
		out = append([]byte("\xff\xff\xff\xffA"), r.bytes(4)...)
	default:
		in, out = c.next(r)
		c.sent++
	}
	first = from.to(port, in)
	return first, reverse(first, out)
}

func (c *client) next(r random) (in, out []byte) {
	switch {
	case c.service == GamePort && r.IntN(2) == 0:
		return r.game(20, 200), nil
	case c.service == GamePort:
		return r.game(20, 200), r.game(100, 1100)
	case c.service == VoicePort:
		return r.rtp(c.id[:4], c.sent), r.rtp(c.id[4:], c.sent)
	case c.sent == 0:
		return r.quicInitial(c.id, pick(r, 1200, 1250, 1350)), r.quicInitial(c.id, 1200)
	default:
		return r.quicShort(c.id, pick(r, r.between(30, 80), r.between(30, 1350))), r.quicShort(c.id, 1350)
	}
}

// reverse returns what the server sends on the flow of a datagram that it receives.
func reverse(d datagram, payload []byte) datagram { return datagram{d.dst, d.src, 64, payload} }
