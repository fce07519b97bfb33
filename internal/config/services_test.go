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
