package doctor

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

const (
	cpuDir     = "sys/devices/system/cpu"
	nodeDir    = "sys/devices/system/node"
	pciDevices = "sys/bus/pci/devices"
	vfioDriver = "sys/bus/pci/drivers/vfio-pci"
	interfaces = "sys/class/net"

	// maxCPUs is the most that Linux can be built for.
	maxCPUs = 8192
)

// machine reads the kernel's files. Which of them exist depends on the kernel
// and the hardware, so one that cannot be read counts as empty.
type machine struct{ root fs.FS }

func (m machine) exists(name string) bool {
	_, err := fs.Stat(m.root, name)
	return err == nil
}

func (m machine) text(name string) string {
	b, _ := fs.ReadFile(m.root, name)
	return strings.TrimSpace(string(b))
}

// number returns -1 where there is none, as the kernel does for an unknown node.
func (m machine) number(name string) int {
	n, err := strconv.ParseInt(m.text(name), 0, 0)
	if err != nil {
		return -1
	}
	return int(n)
}

func (m machine) list(dir string) []string {
	entries, _ := fs.ReadDir(m.root, dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names
}

// link returns the last element of a symbolic link's target.
func (m machine) link(name string) string {
	target, err := fs.ReadLink(m.root, name)
	if err != nil {
		return ""
	}
	return path.Base(target)
}

func (m machine) cpus(name string) []int { return parseCPUs(m.text(name)) }

// nodes returns the NUMA nodes; none if the kernel is built without them.
func (m machine) nodes() []int { return m.cpus(nodeDir + "/online") }

func (m machine) cpusOfNode(node int) []int {
	return m.cpus(nodeDir + "/node" + strconv.Itoa(node) + "/cpulist")
}

// nodeOfCPU returns -1 if it is not known.
func (m machine) nodeOfCPU(cpu int) int {
	for _, node := range m.nodes() {
		if slices.Contains(m.cpusOfNode(node), cpu) {
			return node
		}
	}
	return -1
}

// parseCPUs reads a list such as "0-3,8" into a sorted one, skipping what is not a range.
func parseCPUs(list string) []int {
	var has [maxCPUs]bool
	for part := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		low, lowErr := strconv.ParseUint(from, 10, 16)
		high, highErr := strconv.ParseUint(to, 10, 16)
		for cpu := low; lowErr == nil && highErr == nil && cpu <= min(high, maxCPUs-1); cpu++ {
			has[cpu] = true
		}
	}
	var cpus []int
	for cpu, yes := range has {
		if yes {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// formatCPUs writes CPUs as the kernel does.
func formatCPUs(cpus []int) string {
	cpus = slices.Compact(slices.Sorted(slices.Values(cpus)))
	var parts []string
	for len(cpus) > 0 {
		n := 1
		for n < len(cpus) && cpus[n] == cpus[0]+n {
			n++
		}
		part := strconv.Itoa(cpus[0])
		if n > 1 {
			part += "-" + strconv.Itoa(cpus[n-1])
		}
		parts, cpus = append(parts, part), cpus[n:]
	}
	return strings.Join(parts, ",")
}

// without returns the CPUs of a that are not in b.
func without(a, b []int) []int {
	return slices.DeleteFunc(slices.Clone(a), func(cpu int) bool { return slices.Contains(b, cpu) })
}
