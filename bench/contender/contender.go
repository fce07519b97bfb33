// Package contender starts the programs that the benchmark compares, and reads
// their counters. It judges nothing, and they touch only scratch files.
package contender

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"classifier/bench/workload"
)

// Job is work that any contender can be given.
type Job struct {
	Ports []Port
	// Ruleset is for the appliance, and ACL is the same for the C baseline.
	Ruleset, ACL string
	MaxFlows     int

	// Config is more lines for the appliance's configuration, and Env more of its environment.
	Config string
	Env    []string
	// Feed fills the appliance's set "feed" before Ruleset runs.
	Feed string
	// Card, if it is not nil, paces the first port.
	Card *Card
}

// Port is a net_pcap port with a file for each queue, or a memif port if it has none.
type Port struct {
	Queues  []workload.File
	Once    bool // read to the end, and not replayed
	Outside bool
	Peer    int
}

// Lcores returns how many lcores the job takes: one for each queue.
func (j Job) Lcores() int { return max(1, len(j.Ports[0].Queues)) }

// Frames returns how many frames are in the files that are replayed, and in the others.
func (j Job) Frames() (replayed, once int) {
	for _, p := range j.Ports {
		for _, f := range p.Queues {
			if p.Once {
				once += f.Frames
			} else {
				replayed += f.Frames
			}
		}
	}
	return replayed, once
}

// mbufs is one for each frame that infinite_rx keeps, and some to work with.
func (j Job) mbufs() int {
	replayed, _ := j.Frames()
	return replayed + 4096*j.Lcores()
}

// Memory returns bytes that are enough for any contender but Open vSwitch.
func (j Job) Memory() uint64 {
	const mbuf, flow, rest = 2560, 200, 448 << 20
	return uint64(j.mbufs())*mbuf + uint64(j.MaxFlows)*flow + rest
}

// Place is where a contender runs.
type Place struct {
	Dir string // an empty folder of its own
	// CPUs has the one for control work first, and those that poll last.
	CPUs      []int
	Hugepages bool
	// CardLibrary is bench/c/card.c, built, for a job with a card.
	CardLibrary string
}

func (p Place) polling(lcores int) []int { return p.CPUs[max(0, len(p.CPUs)-lcores):] }

func (p Place) memif(role string) string {
	return fmt.Sprintf("net_memif0,role=%s,socket-abstract=no,socket=%s", role, filepath.Join(p.Dir, "memif"))
}

func (p Place) device(job Job, port int) string {
	if len(job.Ports[port].Queues) == 0 {
		return p.memif("server")
	}
	device := fmt.Sprint("net_pcap", port)
	for _, f := range job.Ports[port].Queues {
		device += ",rx_pcap=" + f.Path
	}
	if !job.Ports[port].Once {
		device += ",infinite_rx=1"
	}
	return device
}

func (p Place) memoryArgs(bytes uint64) []string {
	if p.Hugepages {
		return []string{"--no-pci", "--no-telemetry", "--in-memory", "--single-file-segments"}
	}
	return []string{"--no-pci", "--no-telemetry", "--no-huge", "--no-shconf", "-m", fmt.Sprint(bytes >> 20)}
}

// eal returns the EAL's arguments for a job, with a main lcore that does not poll.
func (p Place) eal(job Job) []string {
	lcores := []string{fmt.Sprint("0@", p.CPUs[0])}
	for i, cpu := range p.polling(job.Lcores()) {
		lcores = append(lcores, fmt.Sprintf("%d@%d", i+1, cpu))
	}
	args := slices.Concat(p.memoryArgs(job.Memory()), []string{"--lcores", strings.Join(lcores, ",")})
	for i := range job.Ports {
		args = append(args, "--vdev", p.device(job, i))
	}
	return args
}

// Counts are a contender's totals since its start. Each has only what it knows.
type Counts struct {
	At                      time.Time
	Received, Sent, Dropped uint64
	Flows, Created          uint64
	HandedOver              uint64
	Made                    uint64            // packets that it generated, or would have
	Classes                 map[string]uint64 // packets by class
	LongestGap              time.Duration
}

// Contender is a running program.
type Contender interface {
	Read(context.Context) (Counts, error)
	Stop()
}

// Ruled is a contender with a list of rules.
type Ruled interface {
	// Hits returns the packets that each rule has taken, in order.
	Hits(context.Context) ([]uint64, error)
	// CompileTime returns how long the rules take from text to running.
	CompileTime(context.Context) (time.Duration, error)
}

// timed dates a reading by the middle of the time that it took.
func timed(read func(*Counts) error) (c Counts, err error) {
	start := time.Now()
	err = read(&c)
	c.At = start.Add(time.Since(start) / 2)
	return c, err
}
