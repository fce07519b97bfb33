package netif

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// Claim marks a device as this process's. It is the name of an abstract Unix socket,
// so it belongs to one network namespace, as an interface does, needs no shared
// folder, and ends with the process however that ends.
type Claim struct{ fd int }

// ClaimDevice claims a device by any name that is the same in every process.
func ClaimDevice(name string) (*Claim, error) {
	const longestName = 100
	address := &unix.SockaddrUnix{Name: fmt.Sprintf("%.*s", longestName, "@classifier/"+name)}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err = unix.Bind(fd, address); err == nil {
		// Nothing is ever accepted. Listening only lets a second appliance ask who this is.
		err = unix.Listen(fd, 16)
	}
	if err == nil {
		return &Claim{fd}, nil
	}
	_ = unix.Close(fd)
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, fmt.Errorf("another appliance%s already drives it: stop that one, or choose another device", holder(address))
	}
	return nil, err
}

// holder names the process that has a claim, as an aside, if it can be seen from here.
func holder(address *unix.SockaddrUnix) string {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return ""
	}
	defer func() { _ = unix.Close(fd) }()
	if unix.Connect(fd, address) != nil {
		return ""
	}
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil || peer.Pid == 0 {
		return ""
	}
	return fmt.Sprintf(" (process %d)", peer.Pid)
}

// Release gives the claim up.
func (c *Claim) Release() { _ = unix.Close(c.fd) }
