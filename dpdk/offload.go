//go:build cgo

package dpdk

/*
#include <stdlib.h>
#include "offload.h"
*/
import "C"

import "unsafe"

// virtioHeader is what the kernel says that it has left undone in a frame.
type virtioHeader struct {
	flags, gsoType                                 uint8
	_, gsoSize, checksumStart, checksumFieldOffset uint16
}

// wireFrames returns the frames that a kernel interface's Queue makes of one from
// the kernel, or nil if it refuses it. It is here for the tests, which cannot call C.
func wireFrames(frame []byte, h virtioHeader) (frames [][]byte) {
	data, o := C.CBytes(frame), (*C.struct_offload)(C.malloc(C.sizeof_struct_offload))
	defer C.free(data)
	defer C.free(unsafe.Pointer(o))
	C.offload_begin(o, (*C.uint8_t)(data), C.uint32_t(len(frame)), (*C.struct_virtio_net_hdr)(unsafe.Pointer(&h)))
	for {
		var size C.uint32_t
		next := C.offload_next(o, &size)
		if next == nil {
			return frames
		}
		frames = append(frames, C.GoBytes(unsafe.Pointer(next), C.int(size)))
	}
}
