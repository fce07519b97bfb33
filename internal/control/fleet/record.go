package fleet

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"classifier/internal/control/state"
	"classifier/ruleset"
)

const recordVersion = 1

// record is the value of the ruleset key. Rulesets are compressed because etcd
// takes 1.5 MiB in a request unless it is told otherwise.
type record struct {
	Version    int       `json:"version"`
	Generation uint64    `json:"generation"`
	Time       time.Time `json:"time"`
	Origin     string    `json:"origin"`
	Actor      string    `json:"actor"`
	Node       string    `json:"node"`
	Comment    string    `json:"comment,omitempty"`
	ConfirmBy  time.Time `json:"confirm_by,omitzero"`
	Ruleset    []byte    `json:"ruleset_gzip"`
	Fallback   []byte    `json:"fallback_gzip,omitempty"`
}

// nodeRecord is the value of a node's key.
type nodeRecord struct {
	Version           int       `json:"version"`
	Generation        uint64    `json:"generation"`
	Digest            string    `json:"digest"`
	RefusedGeneration uint64    `json:"refused_generation,omitempty"`
	Refused           string    `json:"refused,omitempty"`
	Time              time.Time `json:"time"`
}

func encodeRecord(t state.Target, node string) ([]byte, error) {
	r := record{
		Version: recordVersion, Generation: t.Generation, Time: t.Time, Origin: t.Origin,
		Actor: t.Actor, Node: t.Node, Comment: t.Comment, Ruleset: compress(t.Source),
	}
	if t.Node == "" {
		r.Node, r.Time = node, time.Now().UTC()
	}
	if !t.Deadline.IsZero() {
		r.ConfirmBy, r.Fallback = t.Deadline.UTC(), compress(t.Fallback)
	}
	return json.Marshal(r)
}

func decodeRecord(value []byte) (state.Target, error) {
	// The version is read alone: a newer format may change any other field's type.
	var head struct{ Version int }
	if json.Unmarshal(value, &head) == nil && head.Version > recordVersion {
		return state.Target{}, fmt.Errorf("has format %d, and this release reads up to %d: upgrade this node", head.Version, recordVersion)
	}
	var r record
	if err := json.Unmarshal(value, &r); err != nil || r.Version != recordVersion || r.Generation == 0 {
		return state.Target{}, fmt.Errorf("was not written by an appliance: delete it, and publish with `classifier ctl apply`")
	}
	t := state.Target{
		Generation: r.Generation, Time: r.Time, Origin: r.Origin, Actor: r.Actor, Node: r.Node,
		Comment: r.Comment, Deadline: r.ConfirmBy,
	}
	var err error
	if t.Source, err = expand(r.Ruleset); err == nil && !r.ConfirmBy.IsZero() {
		t.Fallback, err = expand(r.Fallback)
	}
	if err != nil {
		return state.Target{}, fmt.Errorf("is damaged (%w): delete it, and publish with `classifier ctl apply`", err)
	}
	return t, nil
}

func compress(source []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(source) // to memory
	_ = w.Close()
	return out.Bytes()
}

func expand(compressed []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil, err
	}
	source, err := io.ReadAll(io.LimitReader(r, ruleset.MaxSize+1))
	if len(source) > ruleset.MaxSize {
		return nil, fmt.Errorf("its ruleset is over %d bytes", ruleset.MaxSize)
	}
	return source, err
}
