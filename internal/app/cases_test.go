package app

import (
	"strings"
	"testing"
)

// step is one packet of a case. Its payload starts with > from the client and < from the server.
type step struct{ payload, want string }

func (s step) parse() (p []byte, reply bool) { return payload(s.payload[1:]), s.payload[0] == '<' }

const (
	stunBinding = "> 0001 0000 2112a442 77*12"
	dtlsHello   = "> 16 fefd 0000 000000000000 0004 77*4"
	rakMagic    = " 00ffff00fefefefefdfdfdfd12345678 "
	netBIOSName = " 20 'CKAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA' 00 "
	ssdpAnswer  = "< 'HTTP/1.1 200 OK\r\nEXT:\r\nSt: upnp:rootdevice\r\n\r\n'"
	ikeInit     = " 77*8 00*8 21 20 22 08 00000000 00000020 00*4"
)

// cases are flows to a server port, made up from the specifications.
var cases = []struct {
	name  string
	port  uint16
	steps []step
}{
	{"dns", 53, []step{{"> 0007 0100 0001 00*6 01 'a' 00 0001 0001", "dns request"}, {"< 0007 8180 0001 00*6 01 'a' 00 0001 0001", "dns response"}}},
	{"netbios status", 137, []step{{"< 0001 8400 0000 0001 00*4" + netBIOSName + "0021 0001 00*6", "netbios response"}}},
	{"netbios datagram", 138, []step{{"> 11 02 0001 c0000201 008a 0044 0000" + netBIOSName + netBIOSName, "netbios"}}},
	{"ssdp from any port", otherPort, []step{{ssdpAnswer, "ssdp response"}, {"< 'HTTP/1.1 200 OK\r\nServer: x\r\n\r\n'", "unknown"}}},
	{"ssdp notify", 1900, []step{{"> 'NOTIFY * HTTP/1.1\r\n\r\n'", "ssdp"}}},
	{"ws-discovery", 3702, []step{
		{"< '<?xml version=\"1.0\"?><SOAP-ENV:Envelope><SOAP-ENV:Fault>'", "ws-discovery response"},
		{"> efbbbf '<s:Envelope><a:Action>http://docs.oasis-open.org/ws-dd/ns/discovery/2009/01/Hello<'", "ws-discovery"},
		{"> '<:>'", "unknown"},
	}},
	{"ws-discovery from any port", otherPort, []step{
		{"< '<s:Envelope><a:Action>http://schemas.xmlsoap.org/ws/2005/04/discovery/ProbeMatches<'", "ws-discovery response"},
	}},
	{"other SOAP", otherPort, []step{{"> '<soap:Envelope><Probe/></soap:Envelope>'", "unknown"}}},
	{"slp 1", 427, []step{{"> 01 01 0010 00 00 'en' 0003 0001 00*4", "slp request"}, {"< 01 02 0010 00 00 'en' 0003 0001 00*4", "slp response"}}},
	{"slp overflow", 427, []step{{"< 02 0a 00ffff 8000 00*3 0001 0002 'en' 77*99", "slp response"}}},
	{"bootp", 67, []step{{"> 01 01 06 00 00*296", "dhcp request"}}},
	{"dhcp over InfiniBand", 67, []step{{"< 02 20 00 00 00*232 63825363 ff", "dhcp response"}}},
	{"dhcpv6 relay", 547, []step{{"< 0d 00 77*32 0009 0004 07000001", "dhcpv6 response"}, {"> 01 000001 0001 0009 77*4", "unknown"}}},
	{"nat-pmp mapping", 5351, []step{{"> 0001 0000 77*8", "nat-pmp request"}, {"< 0081 0000 77*12", "nat-pmp response"}, {"> 0201 00*58", "unknown"}}},
	{"ntp", 123, []step{
		{"< 24 02 06 e9 77*44", "ntp response"}, {"> 08 00*47", "ntp request"}, {"< 25 02 06 e9 77*44", "ntp"},
		{"> 16 02 0001 00*8", "ntp request"}, {"< 16 82 0001 00*6 0004 'a=1,'", "ntp response"},
		{"> 17 00 03 2a 00*4", "ntp request"}, {"< d7 00 03 2a 0006 0048 77*432", "ntp response"},
		{"> 23 00*40", "unknown"},
	}},
	{"ntp off its port", otherPort, []step{{"> 23 00*47", "unknown"}}},
	{"ptp 1", 319, []step{{"> 0001 0001 '_DFLT' 00*23 01 00*91", "ptp request"}}},
	{"snmp", otherPort, []step{
		{"< 3081 0f 020100 0406 'public' a2 02 0000", "snmp response"}, {"> 3010 020101 0406 'public' a7 03 000000", "snmp"},
		{"> 3018 020103 300d 020101 020205dc 040107 020103 0400 0402 7777", "snmp request"},
		{"< 3018 020103 300d 020101 020205dc 040103 020103 0400 0402 7777", "snmp response"},
	}},
	{"snmp 3 trap", 162, []step{{"> 3018 020103 300d 020101 020205dc 040103 020103 0400 0402 7777", "snmp"}}},
	{"syslog", 514, []step{{"> '<5>x'", "syslog"}, {"> 'Jan  1 00:00:00 host kernel: up'", "syslog"}, {"> '<x>'", "unknown"}}},
	{"syslog on any port", otherPort, []step{{"> '<13>Jan  1 00:00:00 host'", "syslog"}, {"> 'Jan  1 00:00:00 host kernel: up'", "unknown"}}},
	{"tftp download", otherPort, []step{{"< 0003 0001 77*512", "tftp response"}, {"> 0004 0001", "tftp"}, {"< 0003 0002 77", "tftp response"}}},
	{"tftp upload", otherPort, []step{{"< 0006 'blksize' 00 '1428' 00", "tftp response"}, {"> 0003 0001 77*1428", "tftp"}, {"< 0004 0001", "tftp"}}},
	{"tftp error", otherPort, []step{{"< 0005 0001 'no such file' 00", "tftp response"}, {"> 0004 0001", "tftp"}}},
	{"tftp in mid-stream", otherPort, []step{{"< 0003 0100 77*512", "unknown"}, {"> 0004 0100", "tftp"}}},
	{"bfd echo", 3785, []step{{"> 00000000 00000001 00000009", "bfd"}, {"> 77*12", "unknown"}}},
	{"hsrp 2", 1985, []step{{"> 01 28 02 00*39 03 08 'cisco' 00*3", "hsrp"}}},
	{"netflow on any port", otherPort, []step{
		{"> 0009 0001 77*16 0100 0008 77*4", "netflow"}, {"> 000a 001c 77*12 0002 000c 77*8", "netflow"},
		{"> 0009 0001 77*16 0100 0009 77*4", "unknown"}, {"> 0005 0002 77*68", "unknown"},
	}},
	{"sflow 4", otherPort, []step{{"> 00000004 00000001 77*12 00000001 00000002 77*40", "sflow"}, {"> 00000005 00000001 00*40", "unknown"}}},
	{"ipmi", 623, []step{
		{"> 0600ff07 00*9 09 2018c8 8100388e04b5", "rmcp request"}, {"< 0600ff07 00*9 10 811c63 77*13", "rmcp response"},
		{"> 0600ff07 0610 00*8 2000 77*32", "rmcp request"}, {"< 0600ff07 06c0 77*60", "rmcp response"},
	}},
	{"capwap in DTLS, with the size of WireGuard's initiation", 5246, []step{{"> 01000000 17 fefd 77*141", "capwap"}}},
	{"capwap data", 5247, []step{{"> 00 10 4300 00*4 77*60", "capwap"}, {"< 00 10 4300 00*4 77*60", "capwap"}}},
	{"radius on any port", otherPort, []step{{"> 01 07 001d 77*16 0103 'a' 0406 c0000201", "radius request"}, {"> 01 07 0014 77*16", "unknown"}}},
	{"kpasswd", 464, []step{{"> 000f 0001 0009 6e07 3005 a003 020105", "kerberos request"}}},
	{"kerberos 4", 750, []step{{"> 04 03 'user' 00 00 'EXAMPLE.COM' 00 77*12", "kerberos request"}}},
	{"cldap with long lengths", 389, []step{{"< 3084 0000000b 020101 6484 00000002 0400", "cldap response"}}},
	{"cldap of RFC 1798", 389, []step{{"< 3009 020101 0400 3002 6500", "cldap response"}}},
	{"portmap", 111, []step{{"< 77*4 00000001 00*16 00000001", "rpc response"}, {"< 77*4 00000001 00000001 00000001 00000005", "rpc response"}}},
	{"mount", otherPort, []step{
		{"> 77*4 00000000 00000002 000186a5 00000003 00*20", "rpc request"}, {"< 77*4 00000001 00*16", "rpc response"},
	}},
	{"an RPC reply with no call", otherPort, []step{{"< 77*4 00000001 00*16", "unknown"}}},
	{"memcached", 11211, []step{
		{"> 00*5 01 0000 'stats\r\n'", "memcached request"}, {"< 0000 0000 0002 0000 'STAT pid 1\r\n'", "memcached response"},
		{"< 0000 02bb 02ee 0000 f7*1392", "memcached response"}, {"> 00*5 01 0000 80 10 00*22", "memcached request"},
	}},
	{"coap", 5683, []step{{"> 4000 0001", "coap"}, {"> 4001 0001 bd02 'a long resource'", "coap request"}, {"> 4001 0001 b5 'a'", "unknown"}}},
	{"bacnet", 47808, []step{{"> 810b 000c 0120 ffff00 ff 1008", "bacnet request"}, {"< 810b 0014 0100 1000 77*12", "bacnet response"}}},
	{"rtp needs an SSRC and a rising sequence", otherPort, []step{
		{"> 8000 0001 00*4 77*24", "unknown"}, {"> 8000 0001 00*4 77*24", "unknown"}, {"> 8000 0002 00*4 78*24", "unknown"},
		{"< 8000 0003 00*4 78*24", "unknown"}, {"> 8000 0004 00*4 78*24", "rtp"}, {"< 9060 9999 00*4 79*24", "rtp"},
		{"> 80c9 0001 77*4", "rtcp"}, {"> 81cd 0003 77*26", "rtcp"}, {"> 77*40", "unknown"},
	}},
	{"rtp whose sequence wraps", otherPort, []step{{"> 8000 ffff 00*4 77*24", "unknown"}, {"> 8000 0000 00*4 77*24", "rtp"}}},
	{"srtcp", otherPort, []step{{"> 81c8 000c 77*62", "rtcp"}}},
	{"a call", otherPort, []step{
		{"> 2e 77*40", "unknown"}, {stunBinding, "stun request"}, {"> 2e 77*40", "unknown"}, {"> 8000 0001 77*28", "rtp"},
		{"> 4000 0005 77*4", "unknown"}, {"> 4000 0005 77*8", "stun"}, {dtlsHello, "dtls"}, {"< 2e 77*40", "dtls"},
		{"< 0101 0000 2112a442 77*12", "stun response"}, {"> 0011 0000 2112a442 77*12", "stun"}, {"< 80c9 0001 77*4", "rtcp"},
	}},
	{"sip", otherPort, []step{
		{"> '\r\n\r\n'", "unknown"}, {"> 'INVITE tel:+15555550100 SIP/2.0\r\n'", "sip request"}, {"> '\r\n\r\n'", "sip"},
		{"> 'OPTIONS * SIP/2.0\r\n'", "sip request"}, {"> 'OPTIONS * RTSP/1.0\r\n'", "unknown"},
	}},
	{"mpeg-ts, one packet at a time", otherPort, []step{{"> 47 0100 10 77*184", "unknown"}, {"> 47 0100 11 77*184", "mpeg-ts"}}},
	{"srt in mid-stream", otherPort, []step{
		{"> 77*1332", "unknown"}, {"< 8002 0000 00000901 77*36", "unknown"}, {"< 8002 0000 00000902 77*36", "srt"}, {"> 77*1332", "srt"},
	}},
	{"ike 1", 500, []step{
		{"> 77*8 00*8 01 10 02 00 00000000 00000020 00*4", "ike request"}, {"< 77*16 01 10 02 00 00000000 00000020 00*4", "ike response"},
		{"> 77*16 05 10 02 01 00000000 00000020 00*4", "ike"}, {"> 77*4 00000001 77*40", "unknown"},
	}},
	{"ike and esp", 4500, []step{{"> 00*4" + ikeInit, "ike request"}, {"> 77*48", "esp"}, {"> ff", "esp"}, {"> 00*4" + ikeInit, "ike request"}}},
	{"esp in mid-stream", 4500, []step{{"> 77*4 77777701 77*40", "unknown"}, {"> 77*4 77777702 77*40", "esp"}}},
	{"openvpn with tls-auth", 443, []step{{"> 38 77*28 00000001 77*4 00*5", "openvpn request"}, {"> 48 77*60", "openvpn"}, {"< 30 77*60", "openvpn"}}},
	{"openvpn with tls-crypt", otherPort, []step{{"< 40 77*8 00000001 77*53", "openvpn response"}}},
	{"openvpn's session", 1194, []step{{"> 20 77*99", "unknown"}, {"> 28 77*21", "openvpn"}}},
	{"openvpn's old data", 1194, []step{{"> 31 01*68", "unknown"}, {"> 31 02*68", "unknown"}, {"> 31 03*68", "openvpn"}}},
	{"a connection ID is no OpenVPN session", otherPort, []step{{"> 40 77*40", "unknown"}, {"> 40 77*40", "unknown"}, {"> 48 00*8 77*40", "unknown"}, {"> 48 00*8 78*40", "unknown"}}},
	{"l2tp 3", 1701, []step{{"> 0003 0000 77*40", "l2tp"}, {"< c803 000c 77*8", "l2tp"}}},
	{"teredo", 3544, []step{{"< 0001 0000 77*8 00 0000 77*6 60000000 0000 3bff 77*32", "teredo"}}},
	{"IPv6 in UDP that is not Teredo", otherPort, []step{{"> 60000000 0000 3bff 77*32", "unknown"}}},
	{"gtp 1", 2123, []step{{"> 32 10 0004 77*8", "gtp-c request"}, {"< 32 11 0004 77*8", "gtp-c response"}}},
	{"gtp 0", 3386, []step{{"> 1e 01 0000 77*16", "gtp-c request"}}},
	{"pfcp session", 8805, []step{{"< 21 33 000c 77*12", "pfcp response"}}},
	{"a2s", otherPort, []step{
		{"> ffffffff 'getstatus'", "unknown"}, {"> ffffffff 'V' ffffffff", "a2s request"}, {"< ffffffff 'A' 77*4", "a2s response"},
		{"< feffffff 77*4 02 00 e004 ffffffff 'E' 77*99", "a2s response"}, {"< feffffff 77*4 02 01 e004 77*99", "a2s response"},
	}},
	{"raknet", otherPort, []step{
		{"> 01 77*8" + rakMagic + "77*8", "raknet request"}, {"< 1c 77*16" + rakMagic + "0004 'MCPE'", "raknet response"}, {"> 84 77*40", "raknet"},
	}},
	{"raknet in mid-stream", otherPort, []step{{"> 77*40", "unknown"}, {"< c0 0001 01 77*3", "raknet"}}},
	{"utp", otherPort, []step{{"> 4100 0007 77*4 00*4 00100000 77*4", "bittorrent"}, {"> 0100 77*99", "bittorrent"}}},
	{"utp in mid-stream", otherPort, []step{{"> 0100 0008 77*8 00100000 77*99", "unknown"}, {"< 2100 0007 77*8 00100000 77*4", "bittorrent"}}},
	{"tracker", otherPort, []step{
		{"> 0000041727101980 00*4 77*4", "bittorrent request"}, {"< 00*4 77*12", "bittorrent response"}, {"> 77*8 00000001 77*86", "bittorrent request"},
	}},
	{"google quic", otherPort, []step{{"> 0d 77*8 'Q043' 77*99", "quic"}, {"< 00 77*30", "quic"}}},
	{"quic 44", otherPort, []step{{"> ff 'Q044' 50 77*99", "quic"}}},
	{"quic without its handshake", 443, []step{{"> 03 77*30", "unknown"}, {"> 43 77*9", "unknown"}, {"> 43 77*30", "quic"}, {"< 03 77*30", "quic"}}},
	{"wireguard with an ID", otherPort, []step{{"> 04 77*31", "unknown"}, {"> 01 77*131 00*16", "wireguard"}, {"> 04 77*31", "wireguard"}}},
	{"wireguard with an ID, under load", otherPort, []step{{"> 01 77*147", "unknown"}, {"< 02 77*91", "wireguard"}}},
}

func TestCases(t *testing.T) {
	for _, tc := range cases {
		c := to(tc.port)
		for i, s := range tc.steps {
			p, reply := s.parse()
			if got := answer(c.send(t, p, len(p), reply)); got != s.want {
				t.Errorf("%s, packet %d: %s, want %s", tc.name, i+1, got, s.want)
			}
		}
	}
}

// A reflection flood is aimed at any port, and its flows may have been prepared by
// a forged packet. Neither may hide what it is.
func TestResponsesShowWhateverTheVictimsPort(t *testing.T) {
	primers := []string{"", "43 77*30", stunBinding[1:], "0d 77*8 'Q043' 77*99", "38 77*8 00*5", "77*40"}
	for _, id := range sampled() {
		if !id.HasMessages() || id == BitTorrent || id == OpenVPN || id == L2TP {
			continue
		}
		p := sample(id, 1, true)
		for _, victim := range []uint16{80, 443, 1194, 4500, 27015, clientPort} {
			for _, primer := range primers {
				c := &conversation{client: victim, server: id.SamplePort()}
				if first := payload(primer); len(first) > 0 {
					c.send(t, first, len(first), true)
				}
				if got := answer(c.send(t, p, len(p), true)); got != answer(id, Response) {
					t.Errorf("%v to port %d after %q: %s", id, victim, primer, got)
				}
			}
		}
	}
}

func TestFirstFragmentsOfLargeResponses(t *testing.T) {
	for _, tc := range []struct {
		port    uint16
		payload string
		want    ID
	}{
		{389, "3084 00000b00 020101 6484 00000af0 0400 77*500", CLDAP},
		{161, "3082 0bb4 020101 0406 'public' a282 0ba5 77*500", SNMP},
		{111, "77*4 00000001 00*16 00000001 77*500", RPC},
		{427, "02 0a 000bb8 0000 00*3 0001 0002 'en' 77*500", SLP},
		{3702, "'<?xml version=\"1.0\"?><e:Envelope" + strings.Repeat(" xmlns:a=\"b\"", 40) + "'", WSDiscovery},
		{88, "6b82 0bb4 3082 0bb0 a003 020105 77*500", Kerberos},
		{1812, "0b 01 0bb8 77*500", RADIUS},
		{5060, "'SIP/2.0 200 OK\r\n' 77*500", SIP},
		{5683, "6045 0001 ff 77*500", CoAP},
		{500, "77*16 21 20 22 20 00000000 00000bb8 77*500", IKE},
		{5353, "0000 8400 0000 0020 00*4 01 'a' 00 0010 0001 77*500", MDNS},
	} {
		if got := answer(to(tc.port).send(t, payload(tc.payload), 3000, true)); got != answer(tc.want, Response) {
			t.Errorf("%v: %s", tc.want, got)
		}
	}
}

func TestAResolverOnMDNSsPortSpeaksDNS(t *testing.T) {
	p, c := sample(MDNS, 0, false), &conversation{client: mdnsPort, server: dnsPort}
	for range 2 {
		if id, _ := c.send(t, p, len(p), false); id != DNS {
			t.Errorf("it is %v", id)
		}
	}
}
