package config

import (
	"strings"
	"testing"
	"time"
)

func TestNodeNameFromTheEnvironment(t *testing.T) {
	t.Setenv("CLASSIFIER_NODE", "rack-7")
	for section, want := range map[string]string{"{endpoints: 'h:1'}": "rack-7", "{endpoints: 'h:1', node: edge}": "edge"} {
		if c, err := parse(onePort + "etcd: " + section); err != nil || c.Etcd.Node != want {
			t.Errorf("%s: got %+v, %v", section, c, err)
		}
	}
	t.Setenv("CLASSIFIER_NODE", "a/b")
	if _, err := parse(onePort + "etcd: {endpoints: 'h:1'}"); err == nil || !strings.Contains(err.Error(), "CLASSIFIER_NODE") {
		t.Errorf("got %v", err)
	}
}

func TestBaselineIsOffUnlessAskedFor(t *testing.T) {
	const served = onePort + "state_dir: s\napi: {}\n"
	for setting, want := range map[string]*Baseline{
		"": nil, "baseline: false": nil, "baseline: true": {50_000, 24 * time.Hour}, "baseline: {}": {50_000, 24 * time.Hour},
		"baseline: {packets: 1000, keep: 1h}": {1000, time.Hour},
	} {
		c, err := parse(served + "top_talkers: false\n" + setting)
		if err != nil || (c.Baseline == nil) != (want == nil) || want != nil && *c.Baseline != *want || c.Samples() != (want != nil) {
			t.Errorf("%q: %+v, %v", setting, c, err)
		}
	}
	for _, source := range []string{served + "baseline: 5000", served + "baseline: {packets: 999}", served + "baseline: {size: 1}", served + "baseline:", onePort + "baseline: true"} {
		if _, err := parse(source); err == nil {
			t.Errorf("%q was accepted", source)
		}
	}
}

func TestIPFIXDefaultsAndLimits(t *testing.T) {
	if c, err := parse(onePort + "ipfix: {collector: 'h:1'}"); err != nil || *c.IPFIX != (IPFIX{"h:1", 0, time.Second, 1400}) {
		t.Errorf("got %+v, %v", c, err)
	}
	for _, setting := range []string{"message_size: 511", "message_size: 9001", "template_interval: 0s"} {
		if _, err := parse(onePort + "ipfix: {collector: 'h:1', " + setting + "}"); err == nil {
			t.Errorf("%s was accepted", setting)
		}
	}
}
