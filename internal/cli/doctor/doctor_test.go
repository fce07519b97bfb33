package doctor

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"classifier/internal/config"
)

const (
	nic   = pciDevices + "/0000:3b:00.0/"
	pool0 = nodeDir + "/node0/hugepages/hugepages-2048kB/"
	pool1 = nodeDir + "/node1/hugepages/hugepages-2048kB/"
	gone  = "(gone)"
)

// files maps a name to its text, to "-> target" for a link, or to gone.
type files map[string]string

// server has two nodes, and is ready for testPlan.
var server = files{
	cpuDir + "/online":                             "0-7\n",
	cpuDir + "/isolated":                           "2-3\n",
	cpuDir + "/nohz_full":                          "2-3\n",
	cpuDir + "/cpu2/cpufreq/scaling_governor":      "performance\n",
	cpuDir + "/cpu2/topology/thread_siblings_list": "1-2\n",

	nodeDir + "/online":        "0-1\n",
	nodeDir + "/node0/cpulist": "0-3\n",
	nodeDir + "/node1/cpulist": "4-7\n",
	pool0 + "free_hugepages":   "96\n",
	pool0 + "nr_hugepages":     "96\n",

	"sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages": "96\n",
	"sys/kernel/iommu_groups/30/devices/0000:3b:00.0":         "",

	nic + "class":        "0x020000\n",
	nic + "vendor":       "0x8086\n",
	nic + "numa_node":    "0\n",
	nic + "driver":       "-> ../../drivers/vfio-pci",
	nic + "iommu_group":  "-> ../../../../kernel/iommu_groups/30",
	vfioDriver + "/bind": "",
	"dev/vfio/vfio":      "",
	"dev/vfio/30":        "",

	"proc/net/route":   "Iface\tDestination\neth0\t00000000\n",
	"proc/self/cpuset": "/\n",
}

func tree(changes files) fs.FS {
	root := fstest.MapFS{}
	for _, layer := range []files{server, changes} {
		for name, content := range layer {
			root[name] = &fstest.MapFile{Data: []byte(content)}
			if target, ok := strings.CutPrefix(content, "-> "); ok {
				root[name] = &fstest.MapFile{Data: []byte(target), Mode: fs.ModeSymlink}
			} else if content == gone {
				delete(root, name)
			}
		}
	}
	return root
}

func testPlan() Plan {
	return Plan{HugepageBytes: 191 * mb, Script: "./hugepages.sh", Interfaces: []Interface{{Name: "eth1", MAC: "02:00:00:00:00:01", Up: true}}, Config: &config.Config{
		Lcores: []int{2, 3}, Hugepages: config.HugepagesOn,
		Ports: []config.Port{
			{Name: "wan", Kind: config.PCI, Device: "3B:00.0,key=1"},
			{Name: "lan", Kind: config.Interface, Device: "eth1"},
			{Name: "tap", Kind: config.Virtual, Device: "net_null0"},
		},
	}}
}

// checkFaults wants one finding that is not OK for each pattern. A pattern is
// the finding's start, then "..." and a piece of its cure.
func checkFaults(t *testing.T, findings []Finding, want []string) {
	t.Helper()
	faults := slices.DeleteFunc(slices.Clone(findings), func(f Finding) bool { return f.Status == OK })
	if len(findings) == 0 || !slices.EqualFunc(faults, want, func(f Finding, pattern string) bool {
		start, cure, _ := strings.Cut(pattern, "...")
		return strings.HasPrefix(fmt.Sprint(f.Status, " ", f.Check, " ", f.Message), start) && f.Cure != "" && strings.Contains(f.Cure, cure)
	}) {
		t.Errorf("got  %q\nwant %q", faults, want)
	}
}

func TestMachines(t *testing.T) {
	const other = pciDevices + "/0000:3b:00.1/driver"
	const icePackage, eth1 = "lib/firmware/intel/ice/ddp/ice.pkg", interfaces + "/eth1/"
	const grouped = "sys/kernel/iommu_groups/30/devices/0000:3b:00.1"
	for name, c := range map[string]struct {
		changes files
		want    string // patterns, with "|" between
	}{
		"ready":             {},
		"compaction":        {files{"proc/sys/vm/compaction_proactiveness": "20\n"}, "warn memory Linux compacts...vm.compaction_proactiveness=0"},
		"NUMA balancing":    {files{"proc/sys/kernel/numa_balancing": "1\n"}, "warn memory Linux moves...kernel.numa_balancing=0"},
		"swap":              {files{"proc/swaps": "Filename\tType\n/dev/sda2\tpartition\n"}, "warn memory swap is on...swapoff"},
		"pages stay":        {files{"proc/swaps": "Filename\tType\n", "proc/sys/vm/compaction_proactiveness": "0\n", "proc/sys/kernel/numa_balancing": "0\n"}, ""},
		"a page short":      {files{pool0 + "free_hugepages": "95", pool0 + "nr_hugepages": "95"}, "fail hugepages node 0 has 190 MB...`sudo ./hugepages.sh 96 --node 0`"},
		"pages elsewhere":   {files{pool0 + "free_hugepages": "0", pool1 + "free_hugepages": "500"}, "fail hugepages node 0...192 MB are in use"},
		"a gigabyte page":   {files{pool0 + "free_hugepages": "0", nodeDir + "/node0/hugepages/hugepages-1048576kB/free_hugepages": "1"}, ""},
		"pages promised":    {files{"sys/kernel/mm/hugepages/hugepages-2048kB/resv_hugepages": "6"}, "fail hugepages node 0 has 180 MB"},
		"no NUMA":           {files{nodeDir + "/online": gone, nic + "numa_node": "-1", pool0 + "free_hugepages": gone}, ""},
		"not a NIC":         {files{nic + "class": "0x010802", pciDevices + "/0000:5e:00.0/class": "0x020000"}, "fail device port wan: there is no...0000:5e:00.0"},
		"kernel driver":     {files{nic + "driver": "-> ice", nic + "net/eth2/mtu": ""}, "fail device port wan: 0000:3b:00.0 has the driver ice, as eth2...--bind=vfio-pci 0000:3b:00.0"},
		"the way in":        {files{nic + "driver": "-> virtio-pci", nic + "virtio0/net/eth0/mtu": ""}, "fail device...routes through eth0"},
		"no vfio-pci":       {files{nic + "driver": gone, vfioDriver + "/bind": gone}, "fail vfio...modprobe|fail device port wan: 0000:3b:00.0 has no driver"},
		"uio":               {files{nic + "driver": "-> igb_uio", nic + "iommu_group": gone}, "warn device...vfio-pci"},
		"mlx5":              {files{nic + "driver": "-> mlx5_core", nic + "vendor": "0x15b3", nic + "iommu_group": gone}, ""},
		"mlx5 on VFIO":      {files{nic + "vendor": "0x15b3"}, "fail device...--bind=mlx5_core"},
		"IOMMU off":         {files{nic + "iommu_group": gone}, "fail iommu...intel_iommu=on"},
		"no-IOMMU mode":     {files{"dev/vfio/30": gone, "dev/vfio/noiommu-30": ""}, "warn iommu"},
		"shared group":      {files{grouped: "", other: "-> ice"}, "fail iommu port wan: IOMMU group 30 also holds 0000:3b:00.1"},
		"bridge in group":   {files{grouped: "", other: "-> pcieport"}, ""},
		"no device file":    {files{"dev/vfio/30": gone}, "fail vfio...container"},
		"interface routed":  {files{"proc/net/route": "Iface\neth1\t0"}, "warn device port lan: this host"},
		"E810":              {files{nic + "device": "0x1592", icePackage: ""}, ""},
		"E810, no package":  {files{nic + "device": "0x159b"}, "fail firmware port wan: an E810...firmware-misc-nonfree"},
		"E810, own package": {files{nic + "device": "0x1592", "lib/firmware/updates/intel/ice/ddp/ice-0123456789abcdef.pkg": ""}, ""},
		"E810, compressed":  {files{nic + "device": "0x1592", icePackage + ".zst": ""}, "warn firmware...zstd -dc /lib/firmware/intel/ice/ddp/ice.pkg.zst"},
		"X710":              {files{nic + "device": "0x1572"}, ""},
		"virtual function":  {files{nic + "device": "0x154c"}, "warn device port wan: a virtual function...vf-true-promisc-support"},
		"remote interface":  {files{eth1 + "address": "02:00:00:00:00:01", eth1 + "device/numa_node": "1"}, "warn numa port lan is on node 1"},
		"another's eth1":    {files{eth1 + "address": "02:00:00:00:00:99", eth1 + "device/numa_node": "1"}, ""},
		"CPU offline":       {files{cpuDir + "/online": "0-2,4"}, "fail cpu CPU 3 is...0-2,4"},
		"cpuset":            {files{"proc/self/cpuset": "/pod", "sys/fs/cgroup/pod/cpuset.cpus.effective": "0-2"}, "fail cpu CPU 3 is outside"},
		"not isolated":      {files{cpuDir + "/isolated": "3,6"}, "warn cpu CPU 2 is not...isolcpus=2-3,6 "},
		"ticking":           {files{cpuDir + "/nohz_full": "(null)"}, "warn cpu...`nohz_full=2-3 "},
		"no CPU left":       {files{cpuDir + "/online": "2-3"}, "warn cpu every CPU"},
		"one core":          {files{cpuDir + "/cpu2/topology/thread_siblings_list": "2-3", cpuDir + "/cpu3/topology/thread_siblings_list": "2-3"}, "warn cpu CPUs 2-3 are threads"},
		"power saving":      {files{cpuDir + "/cpu2/cpufreq/scaling_governor": "powersave"}, "warn cpu...cpupower -c 2 "},
		"remote card":       {files{nic + "numa_node": "1"}, "fail hugepages node 1...--node 1|warn numa port wan is on node 1, and CPU 2-3 is not...4-7"},
	} {
		t.Run(name, func(t *testing.T) {
			want := strings.FieldsFunc(c.want, func(r rune) bool { return r == '|' })
			checkFaults(t, Examine(tree(c.changes), testPlan()), want)
		})
	}
}

func TestInterfaces(t *testing.T) {
	for want, link := range map[string]Interface{
		"fail device port lan...choose from eno1":              {Name: "eno1"},
		"fail device...ip link set eth1 up":                    {Name: "eth1"},
		"warn device port lan: eth1 belongs to br0...nomaster": {Name: "eth1", Up: true, Master: "br0"},
	} {
		plan := testPlan()
		plan.Interfaces = []Interface{link}
		checkFaults(t, Examine(tree(nil), plan), []string{want})
	}
}

func TestHugepageModes(t *testing.T) {
	root, plan := tree(files{pool0 + "free_hugepages": "0"}), testPlan()
	plan.Config.Hugepages = config.HugepagesAuto
	checkFaults(t, Examine(root, plan), []string{"warn hugepages"})
	plan.Config.Hugepages = config.HugepagesOff
	checkFaults(t, Examine(root, plan), nil)
}

func TestPollingOnCPUZero(t *testing.T) {
	plan := testPlan()
	plan.Config.Lcores = []int{0}
	checkFaults(t, Examine(tree(nil), plan), []string{"warn cpu CPU 0 polls"})
}

func TestSurvey(t *testing.T) {
	findings := Examine(tree(nil), Plan{})
	checkFaults(t, findings, nil)
	if nic := (Finding{"device", OK, "0000:3b:00.0 has the driver vfio-pci", ""}); !slices.Contains(findings, nic) {
		t.Errorf("%q lacks %q", findings, nic)
	}
	checkFaults(t, Examine(fstest.MapFS{}, Plan{}), []string{"warn hugepages", "warn iommu", "warn vfio", "warn cpu"})
}

func FuzzCPUList(f *testing.F) {
	for _, seed := range []string{"", "0-3,8,10-11", "5-2", "0-65535", "(null)", "1,,-"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, list string) {
		cpus := parseCPUs(list)
		if again := parseCPUs(formatCPUs(cpus)); !slices.Equal(cpus, again) {
			t.Errorf("%q is %v, but %v once written and read", list, cpus, again)
		}
	})
}
