// Package hello reads the server name and the ALPN list from a QUIC client's
// Initial packets (RFC 9001 section 5).
//
// IsInitial and those methods of Names that return no string are safe on an
// lcore. A Reader decrypts and allocates, so it belongs on another goroutine.
package hello

import "encoding/binary"

var be = binary.BigEndian
