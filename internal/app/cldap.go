package app

import "classifier/wire"

// Connectionless LDAP, as Active Directory sends it (RFC 4511's messages) and as
// RFC 1798 has it, with a user's name and a sequence of results:
//
//	SEQUENCE { message ID, [user], operation }
const (
	ldapSearch      = 0x63
	ldapSearchEntry = 0x64
	ldapSearchDone  = 0x65
)

func tellCLDAP(p []byte, size int, _ clues) finding {
	const bind, bindResponse, unbind, abandon, reference, extendedResponse = 0x60, 0x61, 0x42, 0x50, 0x73, 0x78
	tag, at, end := berValue(p, 0)
	idTag, id, at := berValue(p, at)
	if tag != berSequence || end > size || idTag != berInteger || at-id > 5 {
		return finding{}
	}
	if tag, _, next := berValue(p, at); tag == berString {
		at = next
	}
	if tag, first, _ := berValue(p, at); tag == berSequence {
		at = first
	}
	if at >= len(p) {
		return finding{}
	}
	switch p[at] {
	case ldapSearch, bind, unbind, abandon:
		return finding{app: CLDAP, message: Request}
	case ldapSearchEntry, ldapSearchDone, reference, bindResponse, extendedResponse:
		return finding{app: CLDAP, message: Response}
	}
	return finding{}
}

// appendCLDAP reads the root entry.
func appendCLDAP(b []byte, e wire.Example) []byte {
	const empty, enumeratedZero, zero = "\x04\x00", "\x0a\x01\x00", "\x02\x01\x00"
	id := berID(transaction(e))
	if !e.Reply {
		search := ber(ldapSearch, empty, enumeratedZero, enumeratedZero, zero, zero, "\x01\x01\x00", ber(0x87, "objectClass"), ber(berSequence))
		return append(b, ber(berSequence, id, search)...)
	}
	attribute := ber(berSequence, ber(berString, "supportedLDAPVersion"), ber(0x31, ber(berString, "3")))
	b = append(b, ber(berSequence, id, ber(ldapSearchEntry, empty, ber(berSequence, attribute)))...)
	return append(b, ber(berSequence, id, ber(ldapSearchDone, enumeratedZero, empty, empty))...)
}
