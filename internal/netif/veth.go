package netif

import (
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// hidesUDPSegments reports whether a kernel release is one before 6.2. Those cannot
// tell a packet socket the segment size of an offloaded UDP frame, and drop the frame.
func hidesUDPSegments(release string) bool {
	var major, minor int
	_, err := fmt.Sscanf(release, "%d.%d", &major, &minor)
	return err == nil && (major < 6 || major == 6 && minor < 2)
}

// HaveSenderSegment makes the other end of a veth cut its frames up itself, on a kernel
// that needs it. Linux does that for the peer of any veth that has an XDP program, so
// this attaches one that passes everything. It goes with the socket, or with the process.
func (s *Socket) HaveSenderSegment(index int) error {
	var system unix.Utsname
	_ = unix.Uname(&system)
	if s.detach(); !hidesUDPSegments(unix.ByteSliceToString(system.Release[:])) || !s.isVeth() {
		return nil
	}
	return s.attachPassAll(index)
}

func (s *Socket) isVeth() bool {
	info, err := unix.IoctlGetEthtoolDrvinfo(s.FD, s.name)
	return err == nil && unix.ByteSliceToString(info.Driver[:]) == "veth"
}

func (s *Socket) attachPassAll(index int) error {
	program, err := loadPassAll(unix.BPF_F_XDP_HAS_FRAGS) // for jumbo frames, from Linux 5.18
	if err != nil {
		program, err = loadPassAll(0)
	}
	if err != nil {
		return fmt.Errorf("cannot load an XDP program: %w", err)
	}
	defer func() { _ = unix.Close(program) }()
	link := [4]uint32{uint32(program), uint32(index), unix.BPF_XDP, unix.XDP_FLAGS_DRV_MODE}
	if s.xdp, err = bpf(unix.BPF_LINK_CREATE, &link); err != nil {
		return fmt.Errorf("cannot attach an XDP program: %w", err)
	}
	return nil
}

func (s *Socket) detach() {
	if s.xdp > 0 {
		_ = unix.Close(s.xdp)
	}
	s.xdp = 0
}

func loadPassAll(flags uint32) (int, error) {
	const xdpPass = 2
	type instruction struct {
		code  uint8
		_     [3]byte // register 0, and no offset
		value int32
	}
	program := &[2]instruction{{code: unix.BPF_ALU64 | unix.BPF_MOV | unix.BPF_K, value: xdpPass}, {code: unix.BPF_JMP | unix.BPF_EXIT}}
	license := new(byte)
	var pins runtime.Pinner
	defer pins.Unpin()
	pins.Pin(program)
	pins.Pin(license)
	return bpf(unix.BPF_PROG_LOAD, &struct {
		kind, count      uint32
		program, license uint64
		_                [5]uint32 // no log, and no kernel version
		flags            uint32
		name             [16]byte
	}{
		kind: unix.BPF_PROG_TYPE_XDP, count: uint32(len(program)), flags: flags, name: [16]byte([]byte("classifier_pass\x00")),
		program: uint64(uintptr(unsafe.Pointer(program))), license: uint64(uintptr(unsafe.Pointer(license))),
	})
}

func bpf[T any](command uintptr, attributes *T) (fd int, err error) {
	result, _, errno := unix.Syscall(unix.SYS_BPF, command, uintptr(unsafe.Pointer(attributes)), unsafe.Sizeof(*attributes))
	if errno != 0 {
		return 0, errno
	}
	return int(result), nil
}
