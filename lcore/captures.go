package lcore

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/internal/config"
	"classifier/wire"
)

func replaysForever(port *config.Port) bool { return strings.Contains(port.Device, ",infinite_rx=1") }

// Ends reports whether a port reads capture files, and only once.
func Ends(port config.Port) bool { return len(port.Inputs) > 0 && !replaysForever(&port) }

// What net_pcap can do.
const (
	// longestDumpedChain is where it cuts a chained mbuf that it writes.
	longestDumpedChain = 16128
	largestMbuf        = 1<<16 - 1 - 128

	pcapFileHeader, pcapFrameHeader = 24, 16
)

// surveyCaptures reads the files of net_pcap devices through, since the driver
// itself takes any fault in one for its end.
func surveyCaptures(cfg *config.Config, log *slog.Logger) (need, error) {
	n := need{cfg: cfg}
	writes := slices.ContainsFunc(cfg.Ports, func(p config.Port) bool { return len(p.Outputs) > 0 })
	for i := range cfg.Ports {
		port := &cfg.Ports[i]
		for _, path := range port.Inputs {
			frames, largest, err := surveyInput(path, log)
			if err != nil {
				return n, portError(port, "%w", err)
			}
			if n.largest = max(n.largest, largest); replaysForever(port) {
				n.replayed += frames
			}
			if replaysForever(port) || writes && largest > longestDumpedChain {
				if largest > largestMbuf {
					return n, portError(port, "%s has a frame of %d bytes, and net_pcap can carry at most %d: use `classifier classify` on it", path, largest, largestMbuf)
				}
				n.unchained = max(n.unchained, largest)
			}
		}
		for _, path := range port.Outputs {
			err := unix.Access(path, unix.W_OK)
			if errors.Is(err, os.ErrNotExist) {
				err = unix.Access(filepath.Dir(path), unix.W_OK)
			}
			if err != nil {
				return n, portError(port, "cannot write %s (%w): choose a file in a folder that you may write to", path, err)
			}
		}
	}
	return n, nil
}

func surveyInput(path string, log *slog.Logger) (frames, largest int, err error) {
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		return 0, longestDumpedChain, nil // what we read, the device could not
	}
	r, err := capture.Open(path)
	if err != nil {
		return 0, 0, err
	}
	defer func() { _ = r.Close() }()
	cut := 0
	for {
		f, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if errors.Is(err, capture.ErrCutOff) {
			log.Warn(err.Error())
			break
		} else if err != nil {
			return 0, 0, err
		}
		if frames, largest = frames+1, max(largest, len(f.Data)); f.Link != wire.LinkEthernet {
			return 0, 0, fmt.Errorf("frame %d of %s is not Ethernet, and a port carries nothing else: use `classifier classify` on it", frames, path)
		}
		if f.Length > len(f.Data) {
			cut++
		}
	}
	for _, warning := range r.Warnings() {
		log.Warn(warning)
	}
	if cut > 0 {
		log.Warn("a snap length cut frames short, and a port can only take those for malformed", "file", path, "frames", cut,
			"cure", "capture whole frames, or use `classifier classify`")
	}
	return frames, largest, nil
}

// CheckOutputs reports a capture file that lacks what was sent to it, since
// net_pcap ignores errors in writing. Call it after Close, with Stop's counts.
func CheckOutputs(cfg *config.Config, final *dataplane.Status) error {
	for i, port := range cfg.Ports {
		tx := final.Ports[i].Tx
		missing := int64(tx.Bytes + tx.Packets*pcapFrameHeader)
		for _, path := range port.Outputs {
			info, err := os.Stat(path)
			if err != nil || !info.Mode().IsRegular() {
				missing = 0
				break
			}
			missing -= info.Size() - pcapFileHeader
		}
		if len(port.Outputs) > 0 && missing > 0 {
			return portError(&port, "%s lacks %d bytes of what was sent: check that its disk has room", strings.Join(port.Outputs, " with "), missing)
		}
	}
	return nil
}
