// Package app names the application protocol of a UDP datagram, from its bytes,
// its ports and what its flow has shown. It keeps no state of its own, and
// everything that takes a payload may run on an lcore: none of it allocates,
// locks or stores a pointer.
package app

import (
	"slices"

	"classifier/wire"
)

// ID is an app. The numbers are private to one build: store and show the names.
type ID uint8

// The apps. Those up to GTPU are classes too.
const (
	Unknown ID = iota
	Magic
	PLUS
	SPUD
	UMTP
	QUIC
	STUN
	DTLS
	WireGuard
	DNS
	VXLAN
	VXLANGPE
	Geneve
	GUE
	GREUDP
	MPLSUDP
	SCTPUDP
	GTPU

	MDNS
	LLMNR
	NetBIOS
	SSDP
	WSDiscovery
	SLP
	DHCP
	DHCPv6
	NATPMP

	NTP
	PTP
	SNMP
	Syslog
	TFTP
	BFD
	HSRP
	NetFlow
	SFlow
	RMCP
	CAPWAP

	RADIUS
	Kerberos
	CLDAP
	RPC
	Memcached
	CoAP
	BACnet

	RTP
	RTCP
	SIP
	MPEGTS
	SRT

	IKE
	ESP
	OpenVPN
	L2TP
	Teredo
	GTPC
	PFCP

	A2S
	RakNet
	BitTorrent

	// Count is the number of apps, with Unknown.
	Count = iota
)

const (
	// Signature stands for any of the ruleset's signatures, whose name is then the app's.
	Signature ID = 127
	// Unsure is the answer of a fast path that leaves the packet to Identify.
	Unsure ID = 255
)

// String returns the app's name in rulesets and output.
func (id ID) String() string {
	switch {
	case id < Count:
		return apps[id].name
	case id == Signature:
		return "signature"
	}
	return apps[Unknown].name
}

// HasMessages reports whether the app has requests and responses.
func (id ID) HasMessages() bool { return id < Count && apps[id].messages }

// Names returns the name of every app, indexed by ID.
func Names() []string {
	names := make([]string, Count)
	for id := range names {
		names[id] = apps[id].name
	}
	return names
}

var classApps = indexClasses()

func indexClasses() (index [256]ID) {
	for class, name := range wire.ClassNames() {
		index[class] = ID(max(slices.Index(Names(), name), 0))
	}
	for class := int(wire.FirstSignature); class < len(index); class++ {
		index[class] = Signature
	}
	return index
}

// OfClass returns the app that has the class's name: Signature for a signature's
// class, and Unknown for a class that is no protocol.
func OfClass(class wire.Class) ID { return classApps[class] }

// Message tells a request from a response.
type Message uint8

// NoMessage is for an app without the two, and for a packet that is neither.
const (
	NoMessage Message = iota
	Request
	Response
)

// String returns "request", "response", or "" for NoMessage.
func (m Message) String() string {
	switch m {
	case Request:
		return "request"
	case Response:
		return "response"
	}
	return ""
}
