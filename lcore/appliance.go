// Package lcore runs the engine on DPDK: ports, queues, a run-to-completion
// loop on each lcore, and the hand-over of packets between them.
//
// Nothing in a loop allocates, locks or waits for another thread.
package lcore

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"classifier/dataplane"
	"classifier/dataplane/flow"
	"classifier/dpdk"
	"classifier/internal/addrset"
	"classifier/internal/config"
	"classifier/internal/nowait"
	"classifier/internal/ring"
	"classifier/ruleset"
)

// Options are the parts of a run that are not in its configuration.
type Options struct {
	Log *slog.Logger
	// Export, if set, takes the flows that end.
	Export Exporter
	// Observe, if set, sees every packet from the first, in place of any Capture.
	// It suits only light traffic.
	Observe func(*dataplane.Captured)
	// Sets, if set, holds the address sets that rules test and add their bans to.
	Sets *addrset.Registry
}

// Exporter takes ended flows, from one goroutine at a time.
type Exporter interface {
	Export(*dataplane.Flow, dataplane.FlowEnd)
	Flush()
	Lost() uint64
}

// Appliance is the data plane of a process. Call Open, Start, Stop and Close in
// that order. Between Start and Stop any goroutine may call the rest.
type Appliance struct {
	// What every lcore reads in every round stands apart from what changes.
	policy  atomic.Pointer[dataplane.Policy]
	started time.Time
	time    nowait.Clock
	epoch   int64
	// longestNap follows the speeds of the links.
	longestNap atomic.Int64
	_          [128]byte

	cfg       *config.Config
	log       *slog.Logger
	export    Exporter
	observe   func(*dataplane.Captured)
	taps      []*dataplane.Tap // for observe
	samplers  []*dataplane.Sampler
	hugepages bool
	need      need
	tableSize func(cfg *config.Config, lcore int) int
	ports     []*port
	claims    claims
	layout    []dataplane.Port
	filePorts uint64 // a bit for each that reads a capture file once
	pools     []*pool
	lcores    []*lcore
	threads   sync.WaitGroup

	controlCPUs  string
	controlCount int
	controlApart bool

	// By lcore: a token for the right to use its mailbox, and what that guards.
	askers []chan struct{}
	halted []bool

	unread    atomic.Int64
	exhausted chan struct{}
	capturing atomic.Bool
	shadowing sync.Mutex
	sparePage atomic.Pointer[dataplane.FlowPage]

	// counting keeps a change of policy and a reading of counters apart.
	counting sync.Mutex
	readings []reading
	observed sync.Mutex
	loads    []float64

	stopWatching context.CancelFunc
	watchers     sync.WaitGroup
}

// Open starts DPDK and the ports, and makes the flow tables. A process can do
// so only once.
func Open(cfg *config.Config, rules *ruleset.Set, opts Options) (*Appliance, error) {
	a := &Appliance{cfg: cfg, log: opts.Log, export: opts.Export, observe: opts.Observe, started: time.Now(), exhausted: make(chan struct{})}
	a.time, a.epoch = nowait.NewClock(), a.started.UnixNano()
	for i, cpu := range cfg.Lcores {
		a.lcores = append(a.lcores, a.newLcore(i, cpu))
		a.askers = append(a.askers, make(chan struct{}, 1))
	}
	a.halted, a.loads = make([]bool, len(a.lcores)), make([]float64, len(a.lcores))
	a.layout = Layout(cfg)
	for _, step := range []func() error{
		func() error { return a.Check(rules) },
		a.checkMachine, a.preparePorts, a.startDPDK, a.openPorts, a.shareQueues, a.prepareNaps,
		func() error { return a.makeEngines(rules, opts.Sets) },
	} {
		if err := step(); err != nil {
			a.Close()
			return nil, err
		}
	}
	return a, nil
}

// Layout returns a configuration's ports as the engine sees them.
func Layout(cfg *config.Config) []dataplane.Port {
	var layout []dataplane.Port
	for _, p := range cfg.Ports {
		peer := uint8(dataplane.NoPort)
		if p.Peer != "" {
			peer = uint8(slices.Index(cfg.PortNames(), p.Peer))
		}
		layout = append(layout, dataplane.Port{Name: p.Name, Zone: p.Zone, Peer: peer})
	}
	return layout
}

func (a *Appliance) newLcore(id, cpu int) *lcore {
	l := &lcore{
		id: id, cpu: cpu, app: a, receiving: true, clock: a.time, chains: newChains(a.cfg.MTU),
		released: make([]dataplane.Waiting, 0, 4*dataplane.MaxHeld),
		events:   ring.New[dataplane.Event](256),
	}
	nowait.Prefault(unsafe.Slice(l, 1))
	nowait.Prefault(l.released[:cap(l.released)])
	l.pace.spin = a.cfg.Spin
	l.pace.sharesCPU = slices.Index(a.cfg.Lcores, cpu) != id || slices.Contains(a.cfg.Lcores[id+1:], cpu)
	if a.export != nil {
		l.ended = ring.New[endedFlow](endedRing)
	}
	return l
}

func (a *Appliance) checkMachine() (err error) {
	if err := checkCPUs(a.cfg.File, a.cfg.Lcores); err != nil {
		return err
	}
	if a.need, err = surveyCaptures(a.cfg, a.log); err != nil {
		return err
	}
	if least := a.need.leastMbufs(mostShrink); a.need.poolSize() < least {
		return fmt.Errorf("%s: mbufs: %d is too few for these ports and lcores: set at least %d, or leave it out", a.cfg.File, a.cfg.Mbufs, least)
	}
	if usual := a.need.packetBytes(); a.need.suitHugepages() {
		a.log.Info("the queues are half their usual size, to fit the free hugepages",
			"cure", reserveCommand(usual+tableBytes(a.cfg)))
	}
	if a.hugepages, err = a.need.useHugepages(); err != nil {
		return err
	}
	a.sizeTables()
	return a.need.checkRAM()
}

func (a *Appliance) startDPDK() error {
	control, apart := confineControl(a.cfg.Lcores)
	// The EAL's one lcore only gives its own threads their CPUs. Ours register later.
	args := []string{"--lcores", "0@(" + strings.Join(control, ",") + ")", "--no-telemetry", "--log-level", "warning"}
	if a.hugepages {
		args = append(args, "--in-memory", "--single-file-segments")
	} else {
		args = append(args, "--no-huge", "--no-shconf", "-m", fmt.Sprint(a.need.smallPageHeap()/megabyte))
	}
	pci := []string{"--no-pci"}
	if port := firstPCI(a.cfg); port != nil {
		// Without an allow list the EAL would take every device that it could.
		pci = []string{"--allow", port.Device}
	}
	if err := dpdk.Init(slices.Concat(args, pci, a.cfg.EALArgs)); dpdk.Version() == "" {
		return err
	} else if err != nil && len(a.cfg.EALArgs) > 0 {
		return fmt.Errorf("%s: DPDK would not start: %w%s: check eal_args", a.cfg.File, err, dpdkSaid())
	} else if err != nil {
		return fmt.Errorf("DPDK would not start: %w%s: `classifier doctor` checks this machine", err, dpdkSaid())
	}
	a.relayDPDK()
	a.controlCPUs, a.controlCount, a.controlApart = strings.Join(control, ","), len(control), apart
	return nil
}

func (a *Appliance) makeEngines(rules *ruleset.Set, sets *addrset.Registry) error {
	policy, err := dataplane.NewPolicy(rules, a.layout, len(a.lcores))
	if err != nil {
		return err
	}
	a.policy.Store(policy)
	a.readings = newReadings(policy, len(a.lcores))
	shared := dataplane.NewShared(a.cfg.MaxFlows, a.cfg.MaxFlowsPerSource)
	if sets != nil {
		shared.Sets = sets
	}
	for _, l := range a.lcores {
		node := nodeOf(l.cpu)
		opts := dataplane.Options{
			Policy: policy, Lcore: l.id, Shared: shared, Log: l.events,
			MaxFlows: a.tableSize(a.cfg, l.id), Share: share(a.cfg, l.id), Journal: a.cfg.StateDir != "", PassWhenFull: a.cfg.WhenFull == config.FullPass,
			Memory: flow.Memory{Hugepages: a.hugepages, Bind: node >= 0, Node: node, Resident: true},
		}
		if a.export != nil {
			opts.Ended = l.flowEnded
		}
		if l.engine, err = dataplane.New(opts); err != nil {
			return err
		}
		a.addSampler(l)
		if l.policy = policy; a.observe != nil {
			a.taps = append(a.taps, dataplane.NewTap(dataplane.Filter{}))
			l.engine.SetTap(a.taps[l.id])
			a.capturing.Store(true)
		}
	}
	return nil
}

// Start returns once every lcore polls.
func (a *Appliance) Start() error {
	a.logLayout()
	a.prepareThreads()
	ready, proceed := make(chan error), make(chan bool)
	for _, l := range a.lcores {
		l.beat.Store(a.clock())
		a.threads.Go(func() {
			err := pin(l.cpu)
			if err == nil {
				err = dpdk.RegisterThread()
				defer dpdk.UnregisterThread()
			}
			nameThread(fmt.Sprint("lcore", l.id))
			l.claimCPU()
			if ready <- err; <-proceed {
				l.poll()
			}
		})
	}
	var failure error
	for range a.lcores {
		if err := <-ready; err != nil {
			failure = fmt.Errorf("cannot start an lcore (%w): check lcores", err)
		}
	}
	for range a.lcores {
		proceed <- failure == nil
	}
	if failure != nil {
		return failure
	}
	a.watch()
	// One that is blocked already is for Healthy to report.
	ctx, cancel := context.WithTimeout(context.Background(), stallAfter)
	defer cancel()
	_ = a.tell(ctx, func(*lcore) {})
	return nil
}

func (a *Appliance) logLayout() {
	a.log.Info("DPDK started", "version", dpdk.Version(), "hugepages", a.hugepages, "mbufs", a.pools[0].size, "control_cpus", a.controlCPUs)
	if !a.controlApart {
		a.log.Warn("no CPU is left for control work, so it will interrupt the lcores", "cure", "leave a CPU out of lcores")
	}
	if !a.hugepages && a.cfg.Hugepages == config.HugepagesAuto {
		a.log.Info("running without hugepages, which is slower", "cure", reserveCommand(a.need.packetBytes()+tableBytes(a.cfg)))
	}
	a.logPorts()
}
