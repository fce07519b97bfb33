package doctor

import (
	"fmt"
	"slices"
)

func (e *exam) checkCPUs() {
	lcores, online := e.Config.Lcores, e.cpus(cpuDir+"/online")
	if absent := without(lcores, online); len(absent) > 0 {
		e.fail("cpu", "choose `lcores` from "+formatCPUs(online), "CPU %s is absent or offline", formatCPUs(absent))
		return
	}
	// A cpuset binds the appliance. An inherited affinity does not: isolcpus narrows that too.
	if allowed := e.cpuset(); len(allowed) > 0 && len(without(lcores, allowed)) > 0 {
		e.fail("cpu", "widen the cpuset, or choose `lcores` from "+formatCPUs(allowed),
			"CPU %s is outside this process's cpuset", formatCPUs(without(lcores, allowed)))
		return
	}
	list := formatCPUs(lcores)
	isolated := e.cpus(cpuDir + "/isolated")
	all := formatCPUs(slices.Concat(isolated, lcores))
	switch shared, ticking := without(lcores, isolated), without(lcores, e.cpus(cpuDir+"/nohz_full")); {
	case len(without(online, lcores)) == 0:
		e.warn("cpu", "leave one CPU out of `lcores`", "every CPU polls, so the API and the kernel will interrupt the lcores")
	case slices.Contains(lcores, 0):
		e.warn("cpu", "take 0 out of `lcores`", "CPU 0 polls, and the kernel keeps its own work there")
	case len(shared) > 0:
		e.warn("cpu", bootCure(fmt.Sprintf("isolcpus=%[1]s nohz_full=%[1]s rcu_nocbs=%[1]s", all)),
			"CPU %s is not isolated, so other tasks can hold up its packets", formatCPUs(shared))
	case len(ticking) > 0:
		e.warn("cpu", bootCure(fmt.Sprintf("nohz_full=%[1]s rcu_nocbs=%[1]s", all)),
			"CPU %s is isolated, but the timer tick still interrupts it", formatCPUs(ticking))
	default:
		e.ok("cpu", "CPU %s is online and isolated", list)
	}
	e.checkCores()
}

// cpuset returns the CPUs that this process's control group may use; none if there is no limit.
func (e *exam) cpuset() []int {
	group := e.text("proc/self/cpuset")
	if group == "/" {
		group = ""
	}
	return slices.Concat(
		e.cpus("sys/fs/cgroup"+group+"/cpuset.cpus.effective"),
		e.cpus("sys/fs/cgroup/cpuset"+group+"/cpuset.effective_cpus"))
}

// checkCores looks for lcores that will not run at a whole core's speed.
func (e *exam) checkCores() {
	var doubled, scaled []int
	for _, cpu := range e.Config.Lcores {
		dir := fmt.Sprintf("%s/cpu%d/", cpuDir, cpu)
		threads := e.cpus(dir + "topology/thread_siblings_list")
		if len(threads)-len(without(threads, e.Config.Lcores)) > 1 {
			doubled = append(doubled, cpu)
		}
		if governor := e.text(dir + "cpufreq/scaling_governor"); governor != "" && governor != "performance" {
			scaled = append(scaled, cpu)
		}
	}
	if len(doubled) > 0 {
		e.warn("cpu", "put one thread of each core in `lcores`; `lscpu -e` shows the cores",
			"CPUs %s are threads that share cores", formatCPUs(doubled))
	}
	if list := formatCPUs(scaled); list != "" {
		e.warn("cpu", "run `sudo cpupower -c "+list+" frequency-set -g performance`",
			"CPU %s slows down when idle, and is late for a burst", list)
	}
}

func (e *exam) checkNUMA() {
	if len(e.nodes()) < 2 {
		e.ok("numa", "the machine has one node")
		return
	}
	for _, port := range e.Config.Ports {
		node := e.nodeOfPort(port)
		if node < 0 {
			continue
		}
		local := e.cpusOfNode(node)
		if remote := without(e.Config.Lcores, local); len(remote) > 0 {
			e.warn("numa", fmt.Sprintf("choose `lcores` from %s, or move the card to a slot of their node", formatCPUs(local)),
				"port %s is on node %d, and CPU %s is not", port.Name, node, formatCPUs(remote))
		} else {
			e.ok("numa", "port %s and the lcores are on node %d", port.Name, node)
		}
	}
}
