package app

import "classifier/wire"

// row is all that the product knows of one app. Rulesets, counters and made-up
// traffic take their apps from this table.
type row struct {
	name     string
	messages bool // it has requests and responses

	// tell sees every payload of class udp on ports, and elsewhere those that
	// begin with one of starts or whose flow has shown the app. No two rows share a port.
	tell   test
	ports  []uint16
	starts []start

	// sample appends a valid payload. Its server has usualPort, which names
	// nothing, or else the first of ports.
	sample    func([]byte, wire.Example) []byte
	usualPort uint16
}

var apps = [Count]row{
	Unknown:   {name: "unknown"},
	Magic:     {name: "magic"},
	PLUS:      {name: "plus"},
	SPUD:      {name: "spud"},
	UMTP:      {name: "umtp"},
	QUIC:      {name: "quic", tell: tellGoogleQUIC, ports: []uint16{443}, starts: googleQUICStarts},
	STUN:      {name: "stun", messages: true, tell: tellTURN},
	DTLS:      {name: "dtls"},
	WireGuard: {name: "wireguard", tell: tellWireGuard, starts: wireGuardStarts},
	DNS:       {name: "dns", messages: true},
	VXLAN:     {name: "vxlan"},
	VXLANGPE:  {name: "vxlan-gpe"},
	Geneve:    {name: "geneve"},
	GUE:       {name: "gue"},
	GREUDP:    {name: "gre-udp"},
	MPLSUDP:   {name: "mpls-udp"},
	SCTPUDP:   {name: "sctp-udp"},
	GTPU:      {name: "gtp-u"},

	MDNS:        {name: "mdns", messages: true, ports: []uint16{mdnsPort}, sample: appendMDNS},
	LLMNR:       {name: "llmnr", messages: true, ports: []uint16{llmnrPort}, sample: appendLLMNR},
	NetBIOS:     {name: "netbios", messages: true, tell: tellNetBIOS, ports: []uint16{137, 138}, sample: appendNetBIOS},
	SSDP:        {name: "ssdp", messages: true, tell: tellSSDP, ports: []uint16{1900}, starts: ssdpStarts, sample: appendSSDP},
	WSDiscovery: {name: "ws-discovery", messages: true, tell: tellWSDiscovery, ports: []uint16{3702}, starts: wsDiscoveryStarts, sample: appendWSDiscovery},
	SLP:         {name: "slp", messages: true, tell: tellSLP, ports: []uint16{427}, sample: appendSLP},
	DHCP:        {name: "dhcp", messages: true, tell: tellDHCP, ports: []uint16{67, 68, 4011}, starts: dhcpStarts, sample: appendDHCP},
	DHCPv6:      {name: "dhcpv6", messages: true, tell: tellDHCPv6, ports: []uint16{547, 546}, sample: appendDHCPv6},
	NATPMP:      {name: "nat-pmp", messages: true, tell: tellNATPMP, ports: []uint16{5351, 5350}, sample: appendNATPMP},

	NTP:     {name: "ntp", messages: true, tell: tellNTP, ports: []uint16{123}, sample: appendNTP},
	PTP:     {name: "ptp", messages: true, tell: tellPTP, ports: []uint16{319, 320}, sample: appendPTP},
	SNMP:    {name: "snmp", messages: true, tell: tellSNMP, ports: []uint16{161, snmpTrapPort}, starts: snmpStarts, sample: appendSNMP},
	Syslog:  {name: "syslog", tell: tellSyslog, ports: []uint16{514}, starts: syslogStarts, sample: appendSyslog},
	TFTP:    {name: "tftp", messages: true, tell: tellTFTP, ports: []uint16{69}, starts: tftpStarts, sample: appendTFTP},
	BFD:     {name: "bfd", tell: tellBFD, ports: []uint16{3784, bfdEchoPort, 4784, 6784, 7784}, sample: appendBFD},
	HSRP:    {name: "hsrp", tell: tellHSRP, ports: []uint16{1985, 2029}, sample: appendHSRP},
	NetFlow: {name: "netflow", tell: tellNetFlow, ports: []uint16{2055, 4739, 9995, 9996}, starts: netFlowStarts, sample: appendNetFlow},
	SFlow:   {name: "sflow", tell: tellSFlow, ports: []uint16{6343}, starts: sFlowStarts, sample: appendSFlow},
	RMCP:    {name: "rmcp", messages: true, tell: tellRMCP, ports: []uint16{623, 664}, sample: appendRMCP},
	CAPWAP:  {name: "capwap", messages: true, tell: tellCAPWAP, ports: []uint16{capwapControlPort, 5247}, sample: appendCAPWAP},

	RADIUS:    {name: "radius", messages: true, tell: tellRADIUS, ports: []uint16{1812, 1813, 1645, 1646, 1700, 3799}, starts: radiusStarts, sample: appendRADIUS},
	Kerberos:  {name: "kerberos", messages: true, tell: tellKerberos, ports: []uint16{88, kpasswdPort, 750}, starts: kerberosStarts, sample: appendKerberos},
	CLDAP:     {name: "cldap", messages: true, tell: tellCLDAP, ports: []uint16{389}, sample: appendCLDAP},
	RPC:       {name: "rpc", messages: true, tell: tellRPC, ports: []uint16{111, 2049}, sample: appendRPC},
	Memcached: {name: "memcached", messages: true, tell: tellMemcached, ports: []uint16{11211}, sample: appendMemcached},
	CoAP:      {name: "coap", messages: true, tell: tellCoAP, ports: []uint16{5683}, sample: appendCoAP},
	BACnet:    {name: "bacnet", messages: true, tell: tellBACnet, ports: portRange(47808, 47823), starts: bacnetStarts, sample: appendBACnet},

	RTP:    {name: "rtp", tell: tellRTP, starts: rtpStarts, sample: appendRTP, usualPort: 5004},
	RTCP:   {name: "rtcp", tell: tellRTCP, starts: rtcpStarts, sample: appendRTCP, usualPort: 5005},
	SIP:    {name: "sip", messages: true, tell: tellSIP, ports: []uint16{5060}, starts: sipStarts, sample: appendSIP},
	MPEGTS: {name: "mpeg-ts", tell: tellMPEGTS, starts: mpegTSStarts, sample: appendMPEGTS, usualPort: 1234},
	SRT:    {name: "srt", tell: tellSRT, starts: srtStarts, sample: appendSRT, usualPort: 9710},

	IKE:     {name: "ike", messages: true, tell: tellIKE, ports: []uint16{500, 848, natTraversalPort}, starts: ikeStarts, sample: appendIKE},
	ESP:     {name: "esp", sample: appendESP, usualPort: natTraversalPort}, // told by tellIKE, whose port it shares
	OpenVPN: {name: "openvpn", messages: true, tell: tellOpenVPN, ports: []uint16{1194}, starts: openVPNStarts, sample: appendOpenVPN},
	L2TP:    {name: "l2tp", messages: true, tell: tellL2TP, ports: []uint16{1701}, starts: l2tpStarts, sample: appendL2TP},
	Teredo:  {name: "teredo", tell: tellTeredo, ports: []uint16{3544}, starts: teredoStarts, sample: appendTeredo},
	GTPC:    {name: "gtp-c", messages: true, tell: tellGTPC, ports: []uint16{2123, 3386}, sample: appendGTPC},
	PFCP:    {name: "pfcp", messages: true, tell: tellPFCP, ports: []uint16{8805}, sample: appendPFCP},

	A2S:        {name: "a2s", messages: true, tell: tellA2S, ports: portRange(27015, 27030), starts: a2sStarts, sample: appendA2S},
	RakNet:     {name: "raknet", messages: true, tell: tellRakNet, ports: []uint16{19132, 19133}, starts: rakNetStarts, sample: appendRakNet},
	BitTorrent: {name: "bittorrent", messages: true, tell: tellBitTorrent, starts: bitTorrentStarts, sample: appendBitTorrent, usualPort: 6881},
}
