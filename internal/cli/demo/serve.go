package demo

import (
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"iter"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"

	"classifier/capture"
	"classifier/internal/appliance"
	"classifier/internal/config"
	"classifier/internal/flood"
	"classifier/wire"
)

//go:embed serve.yaml
var serveRules []byte

// Serve replays ordinary traffic and a flood, flat out, with the API on an address,
// until ctx ends. It calls started with the page's link.
//
// The flood is there from the start. Nobody answers it, so it stays out of the baseline.
func Serve(ctx context.Context, listen string, log *slog.Logger, started func(page string)) error {
	scenes, err := crowd()
	if err != nil {
		return err
	}
	settings := fmt.Sprintf("state_dir: state\nbaseline: true\napi: {listen: %q}\n", listen)
	return stage(scenes, serveRules, "infinite_rx=1", settings, func(cfg *config.Config) error {
		_, err := appliance.Run(ctx, cfg, appliance.Options{Log: log, Started: started})
		return err
	})
}

// crowd is an office's traffic of every app, a server's clients, the story many times over,
// and an NTP reflection that is aimed at the server's game.
func crowd() ([]Scene, error) {
	const officeFlows, serverFrames, retellings, reflectors, answersEach = 200, 1600, 4, 60, 50
	mix := capture.DefaultMix()
	for _, kind := range capture.AppKinds() {
		mix = append(mix, capture.Share{Kind: kind, Weight: 1})
	}
	office, err := capture.Spec{Seed: 1, Mix: mix, Flows: officeFlows, Packets: 4 * officeFlows, Replies: true, Shuffle: true, IPv6: 0.25, Sizes: capture.IMIX()}.Frames()
	if err != nil {
		return nil, err
	}
	reflection, err := flood.Frames("ntp", 1)
	if err != nil {
		return nil, err
	}
	var scenes []Scene
	for f := range office {
		scenes = append(scenes, sceneOf(bytes.Clone(f.Data)))
	}
	scenes = slices.Concat(scenes, first(flood.Normal(1), serverFrames), slices.Repeat(story(), retellings))

	random := rand.New(rand.NewPCG(1, 1))
	for _, s := range slices.Repeat(first(reflection, reflectors), answersEach) {
		scenes = slices.Insert(scenes, random.IntN(len(scenes)), s)
	}
	return scenes, nil
}

func first(frames iter.Seq[[]byte], n int) (scenes []Scene) {
	for frame := range frames {
		if scenes = append(scenes, sceneOf(frame)); len(scenes) == n {
			break
		}
	}
	return scenes
}

var inside = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8:1::/48")}

// sceneOf sends a frame from the side that has its source address.
func sceneOf(frame []byte) Scene {
	var p wire.Packet
	p.Parse(frame, len(frame), wire.LinkEthernet)
	src, _ := p.Addrs(frame)
	return Scene{Inside: inside[0].Contains(src) || inside[1].Contains(src), frame: frame}
}
