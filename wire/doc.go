// Package wire holds byte formats, a file for each protocol.
//
// It keeps no state, imports nothing else of this project, and never allocates
// to read. Its Append functions allocate only if the buffer is too small.
package wire

import "encoding/binary"

var be = binary.BigEndian
