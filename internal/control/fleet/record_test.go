package fleet

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"classifier/internal/control/state"
	"classifier/ruleset"
)

// The tests against a real etcd are in package appliance, which has a whole node.

var example = state.Target{
	Source: []byte("new"), Fallback: []byte("old"), Deadline: time.Unix(2000, 1).UTC(), Generation: 7,
	Origin: "api", Actor: "192.0.2.1", Comment: "why", Node: "edge-1", Time: time.Unix(1000, 0).UTC(),
}

func TestRecordKeepsItsAuthor(t *testing.T) {
	value, _ := encodeRecord(example, "the node that confirms")
	if got, err := decodeRecord(value); err != nil || !reflect.DeepEqual(got, example) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestRecordRefusals(t *testing.T) {
	bomb, _ := encodeRecord(state.Target{Generation: 1, Source: make([]byte, ruleset.MaxSize+1)}, "a")
	for value, words := range map[string]string{
		"version: 1":                     "not written by an appliance",
		`{"version":2,"generation":"a"}`: "has format 2",
		`{"version":1,"generation":1}`:   "is damaged",
		string(bomb):                     "its ruleset is over",
	} {
		if _, err := decodeRecord([]byte(value)); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%.40s: %v", value, err)
		}
	}
}

func FuzzRecord(f *testing.F) {
	value, _ := encodeRecord(example, "a")
	f.Add(value)
	f.Fuzz(func(t *testing.T, value []byte) {
		if got, err := decodeRecord(value); err == nil && (got.Generation == 0 || len(got.Source) > ruleset.MaxSize) {
			t.Errorf("accepted %+v", got)
		}
	})
}

func FuzzSetHead(f *testing.F) {
	f.Add([]byte(`{"sequence":3,"mark":7,"snapshot":{"sequence":2,"id":"A","pieces":1,"bytes":5,"digest":"00"},"change_bytes":5}`))
	f.Fuzz(func(t *testing.T, value []byte) {
		if h, ok := decodeHead(value); ok && (h.Sequence == 0 || h.Snapshot.Pieces > maxSetBytes) || !ok && h != (setHead{}) {
			t.Errorf("got %+v, %v", h, ok)
		}
	})
}
