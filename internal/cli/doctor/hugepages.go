package doctor

import (
	"fmt"
	"maps"
	"slices"

	"classifier/internal/config"
)

const (
	mb = 1 << 20
	// pageSize is the size of page that hugepages.sh reserves by default.
	pageSize = 2 * mb
)

// hugepages returns the bytes in a node's hugepages of all sizes; the whole machine's for node -1.
func (m machine) hugepages(node int) (free, total uint64) {
	const whole = "sys/kernel/mm/hugepages/"
	dir := whole
	if node >= 0 {
		dir = fmt.Sprintf("%s/node%d/hugepages/", nodeDir, node)
	}
	for _, pool := range m.list(dir[:len(dir)-1]) {
		var kb uint64
		if _, err := fmt.Sscanf(pool, "hugepages-%dkB", &kb); err == nil {
			// Pages promised to a mapping show as free, and could be taken from any node.
			promised := max(m.number(whole+pool+"/resv_hugepages"), 0)
			free += kb << 10 * uint64(max(m.number(dir+pool+"/free_hugepages")-promised, 0))
			total += kb << 10 * uint64(max(m.number(dir+pool+"/nr_hugepages"), 0))
		}
	}
	return free, total
}

func (e *exam) surveyHugepages() {
	if free, total := e.hugepages(-1); free > 0 {
		e.ok("hugepages", "%d MB of %d MB are free", free/mb, total/mb)
	} else {
		e.warn("hugepages", "run `classifier doctor --config FILE` to learn how many to reserve", "no hugepages are free")
	}
}

func (e *exam) checkHugepages() {
	if e.Config.Hugepages == config.HugepagesOff {
		e.ok("hugepages", "the configuration uses none")
		return
	}
	pages := (e.HugepageBytes + pageSize - 1) / pageSize
	for _, node := range e.memoryNodes() {
		where, flag := "the machine", ""
		if node >= 0 {
			where = fmt.Sprint("node ", node)
		}
		if len(e.nodes()) > 1 && node >= 0 {
			flag = fmt.Sprint(" --node ", node)
		}
		free, total := e.hugepages(node)
		state := fmt.Sprintf("%s has %d MB free, and the configuration needs %d MB", where, free/mb, pages*pageSize/mb)
		if free >= e.HugepageBytes {
			e.ok("hugepages", "%s", state)
			continue
		}
		cure := fmt.Sprintf("run `sudo %s %d%s`", e.Script, pages, flag)
		if total >= e.HugepageBytes {
			cure = fmt.Sprintf("%d MB are in use: unless this appliance is what uses them, %s", (total-free)/mb, cure)
		}
		if e.Config.Hugepages == config.HugepagesOn {
			e.fail("hugepages", cure, "%s", state)
		} else {
			e.warn("hugepages", cure, "%s; it will be slower without them", state)
		}
	}
}

// memoryNodes returns the nodes on which the appliance takes memory: those of its cards and lcores.
func (e *exam) memoryNodes() []int {
	used := map[int]bool{}
	for _, port := range e.Config.Ports {
		if port.Kind == config.PCI {
			used[e.nodeOfPort(port)] = true
		}
	}
	for _, cpu := range e.Config.Lcores {
		used[e.nodeOfCPU(cpu)] = true
	}
	if len(used) > 1 {
		delete(used, -1)
	}
	return slices.Sorted(maps.Keys(used))
}
