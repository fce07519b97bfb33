package contender

import (
	"context"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
)

// OVSMemory is the bytes that Open vSwitch takes, mostly for its pool of mbufs.
const OVSMemory = 1280 << 20

var (
	ovsListens = regexp.MustCompile(`ovsdb-server \(Open vSwitch\)`)
	ovsPort    = regexp.MustCompile(`(?s)rx pkts=(\d+).*tx pkts=(\d+)`)
)

type ovs struct {
	dir      string
	children []*process
}

// vswitchd prefers Debian's build with DPDK, which need not be the one on PATH.
func vswitchd() string {
	if path, err := exec.LookPath("/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk"); err == nil {
		return path
	}
	return "ovs-vswitchd"
}

// StartOVS runs Open vSwitch with DPDK and conntrack, on a job with one port. It needs root.
func StartOVS(ctx context.Context, job Job, at Place) (Contender, error) {
	o := &ovs{dir: at.Dir}
	if err := o.start(ctx, job, at); err != nil {
		o.Stop()
		return nil, err
	}
	return ready(ctx, o, nil)
}

func (o *ovs) command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = os.Environ()
	for _, folder := range []string{"OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"} {
		cmd.Env = append(cmd.Env, folder+"="+o.dir)
	}
	return cmd
}

func (o *ovs) run(ctx context.Context, name string, args ...string) (string, error) {
	return output(o.command(ctx, name, append([]string{"--timeout=120"}, args...)...))
}

func (o *ovs) daemon(name string, args ...string) error {
	cmd := o.command(context.Background(), name, append(args, "--pidfile="+filepath.Join(o.dir, fmt.Sprint(len(o.children), ".pid")), "-vsyslog:off")...)
	// The tap devices of its bridge stay out of the machine's own network.
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	p, err := start(cmd)
	if err == nil {
		o.children = append(o.children, p)
	}
	return err
}

func (o *ovs) start(ctx context.Context, job Job, at Place) error {
	if _, err := output(o.command(ctx, "ovsdb-tool", "create")); err != nil {
		return err
	}
	if err := o.daemon("ovsdb-server", "--remote=punix:db.sock"); err != nil {
		return err
	}
	if _, err := o.children[0].expect(ctx, ovsListens); err != nil {
		return err
	}
	mask := func(cpu int) string { return new(big.Int).Lsh(big.NewInt(1), uint(cpu)).Text(16) }
	if _, err := o.run(ctx, "ovs-vsctl", "--retry", "--no-wait", "init", "--", "set", "Open_vSwitch", ".", "other_config:dpdk-init=true",
		"other_config:dpdk-lcore-mask="+mask(at.CPUs[0]), "other_config:pmd-cpu-mask="+mask(at.polling(1)[0]),
		fmt.Sprintf("other_config:dpdk-extra=%q", strings.Join(at.memoryArgs(OVSMemory), " "))); err != nil {
		return err
	}
	if err := o.daemon(vswitchd(), "--unixctl=switch.ctl"); err != nil {
		return err
	}
	if _, err := o.run(ctx, "ovs-vsctl", "add-br", "br0", "--", "set", "bridge", "br0", "datapath_type=netdev", "fail_mode=secure",
		"--", "add-port", "br0", "p0", "--", "set", "interface", "p0", "type=dpdk", "ofport_request=1",
		fmt.Sprintf("options:dpdk-devargs=%q", at.device(job, 0))); err != nil {
		return err
	}
	if problem, err := o.run(ctx, "ovs-vsctl", "get", "interface", "p0", "error"); err != nil {
		return err
	} else if problem != "[]\n" {
		return fmt.Errorf("ovs-vswitchd cannot open its port: %s", problem)
	}
	flows, err := at.write("flows", "udp,actions=ct(commit),in_port\nudp6,actions=ct(commit),in_port\n")
	if err == nil {
		_, err = o.run(ctx, "ovs-ofctl", "add-flows", "br0", flows)
	}
	return err
}

func (o *ovs) Read(ctx context.Context) (Counts, error) {
	// Given frames that it takes for invalid, it tracks nothing and looks much faster.
	connections, err := o.run(ctx, "ovs-appctl", "--target", filepath.Join(o.dir, "switch.ctl"), "dpctl/ct-get-nconns")
	if err != nil {
		return Counts{}, err
	}
	return timed(func(c *Counts) error {
		ports, err := o.run(ctx, "ovs-ofctl", "--no-names", "dump-ports", "br0", "1")
		if err != nil {
			return err
		}
		match := ovsPort.FindStringSubmatch(ports)
		if match == nil {
			return fmt.Errorf("ovs-ofctl shows no counters: %s", ports)
		}
		c.Received, c.Sent, c.Flows = number(match[1]), number(match[2]), number(strings.TrimSpace(connections))
		return nil
	})
}

func (o *ovs) Stop() {
	for i := range o.children {
		o.children[len(o.children)-1-i].Stop()
	}
}
