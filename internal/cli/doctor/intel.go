package doctor

import (
	"fmt"
	"io/fs"
	"slices"

	"classifier/internal/config"
)

const (
	vendorIntel = 0x8086

	iceFolder, iceUpdates = "lib/firmware/intel/ice/ddp", "lib/firmware/updates/intel/ice/ddp"
	iceCure               = "install firmware-misc-nonfree (Debian 12), firmware-intel-misc (later Debian) or linux-firmware (Ubuntu); " +
		"in a container, mount the host's /lib/firmware"
	trustCure = "on the host, run `ip link set PF vf N trust on spoofchk off` and, before it makes the virtual functions, " +
		"`ethtool --set-priv-flags PF vf-true-promisc-support on`"
)

var (
	// iceDevices are the first and last PCI IDs of each run that the ice driver takes.
	iceDevices = [][2]int{
		{0x0dbd, 0x0dbd}, {0x0dcd, 0x0dcd}, {0x124c, 0x124f}, {0x151d, 0x151d}, {0x1591, 0x1593}, {0x1599, 0x159b},
		{0x1888, 0x1888}, {0x188a, 0x189a}, {0x579c, 0x579f},
	}
	// iavfDevices are the virtual functions of the 700 and 800 series.
	iavfDevices = []int{0x154c, 0x1571, 0x1889, 0x37cd}
)

func (e *exam) checkIntel(port config.Port) {
	address := port.PCIAddress()
	switch id := e.number(pciFile(address, "device")); {
	case e.number(pciFile(address, "vendor")) != vendorIntel:
	case slices.Contains(iavfDevices, id):
		e.warn("device", trustCure, "port %s: a virtual function carries the frames of other addresses only if its host allows it, which cannot be seen from here", port.Name)
	case slices.ContainsFunc(iceDevices, func(run [2]int) bool { return run[0] <= id && id <= run[1] }):
		e.checkIcePackage(port)
	}
}

// checkIcePackage looks where DPDK's ice driver does. A name with a serial number in
// it is for one card, and is taken to be for this one.
func (e *exam) checkIcePackage(port config.Port) {
	find := func(suffix string) string {
		for _, folder := range []string{iceUpdates, iceFolder} {
			for _, name := range []string{"/ice-????????????????.pkg", "/ice.pkg"} {
				if found, _ := fs.Glob(e.root, folder+name+suffix); len(found) > 0 && e.exists(found[0]) {
					return "/" + found[0]
				}
			}
		}
		return ""
	}
	if file := find(""); file != "" {
		e.ok("firmware", "port %s: %s is there", port.Name, file)
		return
	}
	for _, packed := range [][2]string{{".zst", "zstd"}, {".xz", "xz"}} {
		if file := find(packed[0]); file != "" {
			e.warn("firmware", fmt.Sprintf("if the port does not start, run `sudo mkdir -p /%s && %s -dc %s | sudo tee /%[1]s/ice.pkg >/dev/null`", iceUpdates, packed[1], file),
				"port %s: ice.pkg is compressed, and DPDK reads that only if it was built with libarchive", port.Name)
			return
		}
	}
	if port.Argument("safe-mode-support") == "1" {
		e.warn("firmware", iceCure, "port %s: without /%s/ice.pkg, the card runs in safe mode, with no RSS", port.Name, iceFolder)
	} else {
		e.fail("firmware", iceCure, "port %s: an E810 does not start without /%s/ice.pkg", port.Name, iceFolder)
	}
}
