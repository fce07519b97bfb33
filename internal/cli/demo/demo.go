// Package demo sends made-up traffic through the real appliance, on net_pcap
// ports in a scratch folder. It reports only what the appliance did.
package demo

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"classifier/capture"
	"classifier/dataplane"
	"classifier/internal/appliance"
	"classifier/internal/config"
	"classifier/wire"
)

// Rules is the story's ruleset.
//
//go:embed rules.yaml
var Rules []byte

// Result is what came of the story.
type Result struct {
	Scenes []Scene
	// Unchanged counts the passed frames that were found in an output file, byte
	// for byte. Declarations counts the other frames there.
	Unchanged, Declarations int
	Status                  dataplane.Status
}

// Run plays the story once.
func Run(ctx context.Context) (r Result, err error) {
	r.Scenes = story()
	err = stage(r.Scenes, Rules, "tx_pcap=PORT-out.pcap", "", func(cfg *config.Config) error {
		r.Status, err = appliance.Run(ctx, cfg, appliance.Options{
			Log: slog.New(slog.DiscardHandler), ExitOnEOF: true, Started: func(string) {}, Observe: r.observe,
		})
		for _, port := range cfg.Ports {
			if err == nil {
				err = r.readOutput(port.Outputs[0])
			}
		}
		return err
	})
	return r, err
}

func (r *Result) scene(frame []byte) *Scene {
	if i := slices.IndexFunc(r.Scenes, func(s Scene) bool { return bytes.Equal(s.frame, frame) }); i >= 0 {
		return &r.Scenes[i]
	}
	return nil
}

func (r *Result) observe(c *dataplane.Captured) {
	if s := r.scene(c.Data); s != nil {
		s.Class, s.Verdict, s.Rule, s.Reason = c.Class, c.Verdict, c.Rule, c.Reason
	}
}

func (r *Result) readOutput(path string) error {
	in, err := capture.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = in.Close() }()
	for {
		switch f, err := in.Next(); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case r.scene(f.Data) != nil:
			r.Unchanged++
		default:
			r.Declarations++
		}
	}
}

// stage writes the scenes, the ruleset and a configuration to a scratch folder,
// and removes it after run. Each device also gets the argument, with its port's name for PORT.
func stage(scenes []Scene, rules []byte, argument, settings string, run func(*config.Config) error) error {
	dir, err := os.MkdirTemp("", "classifier-demo")
	if err != nil {
		return fmt.Errorf("the demo needs a scratch folder (%w): set TMPDIR to one", err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	text := settings + "ruleset: rules.yaml\nmax_flows: 10000\nports:\n"
	for i, port := range [][3]string{{"lan", "inside", "wan"}, {"wan", "outside", "lan"}} {
		if err := writeInput(filepath.Join(dir, port[0]+".pcap"), scenes, port[1] == "inside"); err != nil {
			return err
		}
		text += fmt.Sprintf("  - {name: %s, zone: %s, peer: %s, device: \"net_pcap%d,rx_pcap=%[1]s.pcap,%[5]s\"}\n",
			port[0], port[1], port[2], i, strings.ReplaceAll(argument, "PORT", port[0]))
	}
	if err := os.WriteFile(filepath.Join(dir, "rules.yaml"), rules, 0o600); err != nil {
		return err
	}
	cfg, err := config.Parse("demo", []byte(text), dir)
	if err != nil {
		return err
	}
	return run(cfg)
}

func writeInput(path string, scenes []Scene, inside bool) error {
	out, err := capture.Create(path)
	if err != nil {
		return err
	}
	for _, s := range scenes {
		if s.Inside == inside && err == nil {
			err = out.Write(capture.Frame{Time: time.Now(), Data: s.frame, Length: len(s.frame), Link: wire.LinkEthernet})
		}
	}
	return errors.Join(err, out.Close())
}
