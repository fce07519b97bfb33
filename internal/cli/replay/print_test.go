package replay

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode"

	"classifier/dataplane"
)

var awkward = []string{"", "plain", `a"b\c`, "<&>", "é日本", "\x1b[2J\n", "\x7f\u009b\u202e", "\U000e0001", "\xff"}

// randomise sets every field, so that one added to Record cannot be forgotten.
func randomise(v reflect.Value, r *rand.Rand) {
	switch v.Interface().(type) {
	case string:
		v.SetString(awkward[r.IntN(len(awkward))])
	case bool:
		v.SetBool(r.IntN(2) == 0)
	case uint8, uint16:
		v.SetUint(r.Uint64() >> r.IntN(100))
	case []string:
		v.Set(reflect.ValueOf([]string{"h3", awkward[r.IntN(len(awkward))]}))
	case []int:
		v.Set(reflect.ValueOf(r.Perm(r.IntN(3))))
	case map[string]any:
		if r.IntN(2) == 0 {
			v.Set(reflect.ValueOf(map[string]any{"description": awkward[r.IntN(len(awkward))], "mtu": uint64(1400)}))
		}
	case netip.Addr:
		if v.Set(reflect.ValueOf(netip.MustParseAddr("192.0.2.1"))); r.IntN(2) == 0 {
			v.Set(reflect.ValueOf(netip.MustParseAddr("2001:db8::1")))
		}
	default:
		if v.Kind() != reflect.Pointer {
			for i := range v.NumField() {
				randomise(v.Field(i), r)
			}
		} else if r.IntN(2) == 0 {
			v.Set(reflect.New(v.Type().Elem()))
			randomise(v.Elem(), r)
		}
	}
}

func harmless(line []byte) bool {
	return !bytes.ContainsFunc(bytes.TrimSuffix(line, []byte("\n")), func(c rune) bool { return !unicode.IsPrint(c) })
}

func TestJSONIsEncodingJSONs(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for frame := range uint64(2000) {
		var record dataplane.Record
		if frame > 0 {
			randomise(reflect.ValueOf(&record).Elem(), r)
		}
		got, want := appendJSON(nil, frame, &record), must(json.Marshal(struct {
			Frame uint64 `json:"frame"`
			dataplane.Record
		}{frame, record}))
		if !reflect.DeepEqual(objects(got), objects(want)) || !harmless(got) {
			t.Fatalf("got  %q\nwant %q", got, want)
		}
	}
}

func TestTextFromRulesAndPacketsStaysText(t *testing.T) {
	for _, s := range awkward {
		record := dataplane.Record{Class: s, Rule: s, To: s, SPUD: &dataplane.SPUDRecord{Keys: map[string]any{"description": s, s: s}}}
		if line := appendText(nil, 1, 0, &record); !harmless(line) {
			t.Errorf("%q", line)
		}
		summary := Summary{
			Capture: s, Frames: 1, Classes: []dataplane.ClassCount{{Class: s, Passed: 1}},
			Rules:    []dataplane.RuleCount{{Name: s, Traffic: dataplane.Traffic{Packets: 1}}},
			TopFlows: []TopFlow{{Flow: dataplane.Flow{Class: s}}},
		}
		var b bytes.Buffer
		must(0, summary.WriteText(&b))
		must(0, summary.WriteJSON(&b))
		for line := range bytes.Lines(b.Bytes()) {
			if !harmless(line) {
				t.Errorf("%q", line)
			}
		}
	}
}

func TestBar(t *testing.T) {
	var b strings.Builder
	start := time.Unix(0, 0)
	bar := NewBar(&b, start)
	bar.Update(start.Add(progressDelay/2), 1, 1, 4000)
	if bar.Clear(); b.Len() != 0 {
		t.Errorf("a short run printed %q", b.String())
	}
	bar.Update(start.Add(time.Second), 1234, 1000, 4000)
	bar.Update(start.Add(time.Second+time.Millisecond), 1235, 1001, 4000)
	bar.Update(start.Add(2*time.Second), 2000, 5000, 0)
	bar.Clear()
	if want := "\r[======                  ]  25% of 4.0 kB, 1,234 frames\x1b[K\r5.0 kB, 2,000 frames\x1b[K\r\x1b[K"; b.String() != want {
		t.Errorf("got %q", b.String())
	}
}
