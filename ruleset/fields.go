package ruleset

import (
	"math"

	"classifier/wire"
)

// variance says how often a field's value can change. It settles how long a flow
// may remember its rule.
type variance uint8

const (
	// perPacket is the zero value, so a field that does not say is never remembered.
	perPacket variance = iota
	// perKind is the same for packets of one kind: those with the same class, app
	// and message, and the same SPUD, PLUS or UMTP command, declaration and role.
	perKind
	// perFlow is the same for one direction of a flow in one state.
	perFlow
)

// syntax says how a field's values are written.
type syntax uint8

const (
	asNumber syntax = iota // a number or a range, up to the field's limit
	asWord                 // one of the field's words
	asAddress
	asGroup
	asState
	asProtocol
	asClass
	asApp
	asDSCP

	// The fields from here on read the Packet, and have no dimension of their own.
	asSet
	asPayload
	asDNSType
	asDNSName
	asServerName
	asALPN
)

// The IP protocols that a match treats specially.
const (
	protocolTCP = 6
	protocolUDP = 17
)

// carriers says which IP protocols have a field.
type carriers uint8

const (
	udpOnly carriers = iota
	udpAndTCP
	anyIP
)

// field is a key of a match.
type field struct {
	key      string
	syntax   syntax
	dim      dimension
	varies   variance
	carriers carriers
	// class is the only class that has the field, or ClassUDP if all do.
	class wire.Class

	words []string // indexed by value
	limit uint64   // the highest value
	// optional is whether a packet can lack the field. It then has limit+1.
	optional bool
}

// fields is in the order of Rule.MatchText, which fingerprints depend on.
var fields = []field{
	{key: "protocol", syntax: asProtocol, dim: dimProtocol, varies: perFlow, carriers: anyIP, limit: math.MaxUint8},
	{key: "from", syntax: asWord, dim: dimZone, varies: perFlow, carriers: anyIP, words: ZoneNames[:], limit: 1},
	{key: "state", syntax: asState, dim: dimState, varies: perFlow, limit: stateConfirmed},
	{key: "vlan", dim: dimVLAN, varies: perFlow, carriers: anyIP, limit: noVLAN - 1, optional: true},
	{key: "src", syntax: asAddress, dim: dimSrc, varies: perFlow, carriers: anyIP},
	{key: "src_set", syntax: asSet, dim: dimSrc, carriers: anyIP},
	{key: "src_port", dim: dimSrcPort, varies: perFlow, carriers: udpAndTCP, limit: noPort - 1, optional: true},
	{key: "dst", syntax: asAddress, dim: dimDst, varies: perFlow, carriers: anyIP},
	{key: "dst_set", syntax: asSet, dim: dimDst, carriers: anyIP},
	{key: "dst_port", dim: dimDstPort, varies: perFlow, carriers: udpAndTCP, limit: noPort - 1, optional: true},
	{key: "class", syntax: asClass, dim: dimClass, varies: perKind, limit: math.MaxUint8},
	{key: "app", syntax: asApp, dim: dimApp, varies: perKind, limit: signatureApps + math.MaxUint8},
	{key: "message", syntax: asWord, dim: dimMessage, varies: perKind, words: []string{1: "request", 2: "response"}, limit: 3},
	{key: "server_name", syntax: asServerName, varies: perFlow},
	{key: "alpn", syntax: asALPN, varies: perFlow},
	{key: "dns_name", syntax: asDNSName, class: wire.ClassDNS},
	{key: "dns_type", syntax: asDNSType, class: wire.ClassDNS},
	{key: "magic_type", dim: dimMagicType, class: wire.ClassMagic, limit: math.MaxUint16},
	{key: "spud_command", syntax: asWord, dim: dimDetail, varies: perKind, class: wire.ClassSPUD, words: wire.SPUDCommandNames[:], limit: math.MaxUint16},
	{key: "spud_declaration", syntax: asWord, dim: dimDetail, varies: perKind, class: wire.ClassSPUD, words: wire.SPUDDeclarationNames[:], limit: math.MaxUint16},
	{key: "plus_role", syntax: asWord, dim: dimDetail, varies: perKind, class: wire.ClassPLUS, words: wire.PLUSRoleNames[:], limit: math.MaxUint16},
	{key: "umtp_command", syntax: asWord, dim: dimDetail, varies: perKind, class: wire.ClassUMTP, words: wire.UMTPCommandNames[:], limit: math.MaxUint16},
	{key: "umtp_group", syntax: asGroup, dim: dimGroup, class: wire.ClassUMTP, limit: math.MaxUint32},
	{key: "option_kind", dim: dimOptionKind, limit: noKind - 1, optional: true},
	{key: "option_status", syntax: asWord, dim: dimOptionStatus, words: wire.OptionStatusNames[:], limit: 3},
	{key: "length", dim: dimLength, limit: math.MaxUint16},
	{key: "ttl", dim: dimTTL, carriers: anyIP, limit: math.MaxUint8},
	{key: "dscp", syntax: asDSCP, dim: dimDSCP, carriers: anyIP, limit: 63},
	{key: "payload", syntax: asPayload},
}

var fieldKeys = func() (keys []string) {
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	return keys
}()

func (f *field) isDimension() bool { return f.syntax < asSet }

func (f *field) readsHello() bool { return f.syntax == asServerName || f.syntax == asALPN }

// domain returns every value that the field's dimension can have.
func (f *field) domain() spans {
	if f.syntax == asAddress {
		return allAddresses
	}
	return spans{numbers(0, f.limit+bit(f.optional))}
}
