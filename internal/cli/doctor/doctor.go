// Package doctor checks that a machine suits a configuration, and says how to
// cure what does not. It only reads files and the list of interfaces: it may change nothing.
package doctor

import (
	"fmt"
	"io/fs"

	"classifier/internal/config"
)

// Status is how much a finding matters.
type Status string

// The statuses.
const (
	OK   Status = "ok"
	Warn Status = "warn" // the appliance runs, but slower or less safely than it could
	Fail Status = "fail" // it will not start, or not forward
)

// Finding is the result of one check on one thing.
type Finding struct {
	Check   string `json:"check"`
	Status  Status `json:"status"`
	Message string `json:"message"`
	Cure    string `json:"cure,omitempty"` // for every status but OK
}

// Plan is what the machine must suit.
type Plan struct {
	// Config is nil to survey the machine alone.
	Config *config.Config
	// HugepageBytes is what Config needs.
	HugepageBytes uint64
	// Script is how the user runs hugepages.sh.
	Script string
	// Interfaces are those of this process's network namespace. /sys shows the
	// namespace that it was mounted in, which under `nsenter -n` is another.
	Interfaces []Interface
}

// exam is one run of the checks.
type exam struct {
	machine
	Plan
	findings []Finding
}

// Examine checks the machine whose root folder is root.
func Examine(root fs.FS, plan Plan) []Finding {
	e := &exam{machine: machine{root}, Plan: plan}
	if plan.Config == nil {
		e.survey()
		return e.findings
	}
	e.checkHugepages()
	for _, port := range plan.Config.Ports {
		e.checkPort(port)
	}
	e.checkCPUs()
	e.checkNUMA()
	e.checkMemory()
	return e.findings
}

// survey reports what the machine offers. With no configuration, nothing is a failure.
func (e *exam) survey() {
	e.surveyHugepages()
	if len(e.list("sys/kernel/iommu_groups")) > 0 {
		e.ok("iommu", "the IOMMU is on")
	} else {
		e.warn("iommu", iommuCure, "the IOMMU is off or absent, and PCI devices need it")
	}
	if e.exists(vfioDriver) {
		e.ok("vfio", "vfio-pci is loaded")
	} else {
		e.warn("vfio", vfioCure, "vfio-pci is not loaded, and most PCI devices need it")
	}
	for _, address := range e.list(pciDevices) {
		if e.isNIC(address) {
			e.ok("device", "%s has %s", address, e.describeDriver(address))
		}
	}
	if isolated := e.text(cpuDir + "/isolated"); isolated != "" {
		e.ok("cpu", "isolated CPUs: %s", isolated)
	} else {
		e.warn("cpu", bootCure("isolcpus=LIST nohz_full=LIST rcu_nocbs=LIST"),
			"none of the CPUs (%s) is isolated for polling", e.text(cpuDir+"/online"))
	}
}

func (e *exam) add(check string, status Status, cure, format string, args ...any) {
	e.findings = append(e.findings, Finding{check, status, fmt.Sprintf(format, args...), cure})
}

func (e *exam) ok(check, format string, args ...any) { e.add(check, OK, "", format, args...) }

func (e *exam) warn(check, cure, format string, args ...any) {
	e.add(check, Warn, cure, format, args...)
}

func (e *exam) fail(check, cure, format string, args ...any) {
	e.add(check, Fail, cure, format, args...)
}

func bootCure(parameters string) string {
	return "add `" + parameters + "` to the kernel command line, and reboot"
}
