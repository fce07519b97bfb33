// Package capture reads and writes capture files, and makes up traffic.
//
// It knows frames and files, not rules or flows, and of this project imports
// only wire.
//
// The file formats are read here, not with gopacket's pcapgo, because files come
// from strangers and from every kind of tool: no length in a file may size an
// allocation unchecked, a frame longer than the file's snap length is still a
// frame, and frames are handed out in place, a buffer at a time, so that a
// caller can batch them without copying. The tests hold the reader and the
// writers against pcapgo.
package capture

import (
	"time"

	"classifier/wire"
)

// MaxFrame is the most bytes that one frame of a file may hold. It is eight
// times the largest packet that segmentation offload leaves in a capture.
const MaxFrame = 4 << 20

// Frame is one frame of a capture.
type Frame struct {
	Time   time.Time
	Data   []byte
	Length int // on the wire; a snap length may have left fewer bytes in Data
	Link   wire.Link
}
