package lcore

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"classifier/capture"
	"classifier/internal/config"
	"classifier/wire"
)

func replaysForever(port *config.Port) bool { return strings.Contains(port.Device, ",infinite_rx=1") }

// Ends reports whether a port reads capture files, and only once.
func Ends(port config.Port) bool { return len(port.Inputs) > 0 && !replaysForever(&port) }

// checkCaptures looks at the files of net_pcap devices, whose own errors say
// little. It returns how many frames infinite_rx will keep in mbufs.
func checkCaptures(cfg *config.Config) (replayed int, err error) {
	for i := range cfg.Ports {
		port := &cfg.Ports[i]
		for _, path := range port.Inputs {
			frames, err := checkInput(path, replaysForever(port), mbufRoom(cfg))
			if err != nil {
				return 0, portError(port, "%w", err)
			}
			replayed += frames
		}
		for _, path := range port.Outputs {
			err := unix.Access(path, unix.W_OK)
			if errors.Is(err, os.ErrNotExist) {
				err = unix.Access(filepath.Dir(path), unix.W_OK)
			}
			if err != nil {
				return 0, portError(port, "cannot write %s (%w): choose a file in a folder that you may write to", path, err)
			}
		}
	}
	return replayed, nil
}

// checkInput reads a capture's first frame, or counts them all if it is replayed.
func checkInput(path string, replayed bool, room int) (frames int, err error) {
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		return 0, nil // what we read, the device could not
	}
	r, err := capture.Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { _ = r.Close() }()
	for ; ; frames++ {
		f, err := r.Next()
		switch {
		case errors.Is(err, io.EOF):
			return frames, nil
		case err != nil:
			return 0, err
		case f.Link != wire.LinkEthernet:
			return 0, fmt.Errorf("%s is not an Ethernet capture, and a port carries only Ethernet: use `classifier classify` on it", path)
		case !replayed:
			return 0, nil
		case len(f.Data) > room:
			return 0, fmt.Errorf("%s has a frame of %d bytes, and infinite_rx needs each to fit one mbuf: raise mtu", path, len(f.Data))
		}
	}
}
