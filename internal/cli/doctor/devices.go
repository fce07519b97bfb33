package doctor

import (
	"fmt"
	"slices"
	"strings"

	"classifier/internal/config"
)

const (
	iommuCure = "turn on VT-d or AMD-Vi in the firmware, add `intel_iommu=on iommu=pt` to the kernel command line, and reboot"
	vfioCure  = "run `sudo modprobe vfio-pci`"

	vendorMellanox = 0x15b3
	classNetwork   = 0x02
)

var (
	// DPDK drives these devices through their kernel driver.
	bifurcatedDrivers = []string{"mlx4_core", "mlx5_core", "mana"}
	uioDrivers        = []string{"igb_uio", "uio_pci_generic"}
	// VFIO opens an IOMMU group only if each device in it has one of these drivers, or none.
	groupDrivers = []string{"", "vfio-pci", "pci-stub", "pcieport"}
)

func (e *exam) checkPort(port config.Port) {
	switch port.Kind {
	case config.PCI:
		e.checkPCI(port.Name, port.PCIAddress())
		e.checkIntel(port)
	case config.Interface:
		e.checkInterface(port.Name, port.Device)
	case config.Virtual:
		driver, _, _ := strings.Cut(port.Device, ",")
		e.ok("device", "port %s: %s is virtual, and needs no binding", port.Name, driver)
	}
}

func pciFile(address, name string) string { return pciDevices + "/" + address + "/" + name }

func (m machine) isNIC(address string) bool {
	return m.number(pciFile(address, "class"))>>16 == classNetwork
}

func (m machine) driver(address string) string { return m.link(pciFile(address, "driver")) }

// interfacesOf returns the kernel's names for a PCI device.
func (m machine) interfacesOf(address string) []string {
	names := m.list(pciFile(address, "net"))
	for _, child := range m.list(pciDevices + "/" + address) {
		if strings.HasPrefix(child, "virtio") {
			names = append(names, m.list(pciFile(address, child+"/net"))...)
		}
	}
	return names
}

func (m machine) describeDriver(address string) string {
	driver := m.driver(address)
	if driver == "" {
		return "no driver"
	}
	if names := m.interfacesOf(address); len(names) > 0 {
		return fmt.Sprintf("the driver %s, as %s", driver, strings.Join(names, " and "))
	}
	return "the driver " + driver
}

// hasRoute reports whether the host's own IPv4 traffic uses an interface.
func (m machine) hasRoute(name string) bool {
	return strings.Contains(m.text("proc/net/route"), "\n"+name+"\t")
}

// nodeOfPort returns -1 for a port that is on no node in particular.
func (e *exam) nodeOfPort(port config.Port) int {
	switch port.Kind {
	case config.PCI:
		return e.number(pciFile(port.PCIAddress(), "numa_node"))
	case config.Interface:
		// In another network namespace than /sys shows, the name may be another interface's.
		dir := interfaces + "/" + port.Device
		if link, found := e.findInterface(port.Device); found && e.text(dir+"/address") == link.MAC {
			return e.number(dir + "/device/numa_node")
		}
	}
	return -1
}

func (e *exam) checkPCI(port, address string) {
	if !e.isNIC(address) {
		cure := "name a kernel interface or a virtual device: this machine has no PCI network device"
		if nics := slices.DeleteFunc(e.list(pciDevices), func(a string) bool { return !e.isNIC(a) }); len(nics) > 0 {
			cure = "choose from " + strings.Join(nics, ", ")
		}
		e.fail("device", cure, "port %s: there is no network device at %s", port, address)
		return
	}
	driver := e.driver(address)
	state := fmt.Sprintf("port %s: %s has %s", port, address, e.describeDriver(address))
	switch {
	case slices.Contains(bifurcatedDrivers, driver):
		e.ok("device", "%s, which DPDK shares with the kernel", state)
		return
	case e.number(pciFile(address, "vendor")) == vendorMellanox:
		e.fail("device", "run `sudo dpdk-devbind.py --bind=mlx5_core "+address+"` (mlx4_core for ConnectX-3)",
			"%s, but this card needs its kernel driver", state)
		return
	case slices.Contains(uioDrivers, driver):
		e.warn("device", e.bindCure(address), "%s, which lets the card write to any memory", state)
		return
	case driver == "vfio-pci":
		e.ok("device", "%s", state)
	default:
		if !e.exists(vfioDriver) {
			e.fail("vfio", vfioCure, "port %s: vfio-pci is not loaded", port)
		}
		e.fail("device", e.bindCure(address), "%s, not vfio-pci", state)
	}
	e.checkGroup(port, address)
}

func (e *exam) bindCure(address string) string {
	bind := "sudo dpdk-devbind.py --bind=vfio-pci " + address
	for _, name := range e.interfacesOf(address) {
		if e.hasRoute(name) {
			return fmt.Sprintf("this host routes through %[1]s, so make sure that you do not need it; "+
				"then run `sudo ip link set %[1]s down && %[2]s`", name, bind)
		}
	}
	return "run `" + bind + "`"
}

func (e *exam) checkGroup(port, address string) {
	group := e.link(pciFile(address, "iommu_group"))
	switch {
	case e.exists("dev/vfio/noiommu-" + group),
		group == "" && e.text("sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y":
		e.warn("iommu", iommuCure, "port %s: VFIO has no IOMMU, so the card can write to any memory", port)
		return
	case group == "":
		e.fail("iommu", iommuCure, "port %s: %s is in no IOMMU group, so the IOMMU is off or absent", port, address)
		return
	}
	others := slices.DeleteFunc(e.list("sys/kernel/iommu_groups/"+group+"/devices"), func(other string) bool {
		return other == address || slices.Contains(groupDrivers, e.driver(other))
	})
	if len(others) > 0 {
		e.fail("iommu", "bind the whole group to vfio-pci if the host can spare it, or move the card to another slot",
			"port %s: IOMMU group %s also holds %s, which the kernel drives", port, group, strings.Join(others, ", "))
	} else {
		e.ok("iommu", "port %s: VFIO can take IOMMU group %s", port, group)
	}
	if e.driver(address) != "vfio-pci" {
		return
	}
	if file := "dev/vfio/" + group; e.exists(file) && e.exists("dev/vfio/vfio") {
		e.ok("vfio", "port %s: /%s is there", port, file)
	} else {
		e.fail("vfio", "in a container, pass /dev/vfio in", "port %s: /dev/vfio/vfio or /%s is missing", port, file)
	}
}
