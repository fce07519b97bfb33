package api

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/gorilla/mux"
	"pgregory.net/rapid"

	"classifier/dataplane"
	"classifier/ruleset"
	"classifier/wire"
)

// fill draws every field, so that one added to Flow is not missed.
func fill(t *rapid.T, v reflect.Value) {
	switch p := v.Addr().Interface().(type) {
	case *string:
		*p = string(rapid.SliceOfN(rapid.Byte(), 0, 2).Draw(t, "bytes")) + rapid.StringN(0, 3, -1).Draw(t, "text")
	case *netip.Addr:
		*p, _ = netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "address")[:rapid.SampledFrom([]int{0, 4, 16}).Draw(t, "size")])
	case *time.Time:
		*p = time.Unix(0, rapid.Int64().Draw(t, "time"))
	case *map[string]any:
		*p = rapid.MapOfN(rapid.String(), rapid.String().AsAny(), 0, 2).Draw(t, "map")
	case *[]string:
		*p = rapid.SliceOfN(rapid.String(), 0, 2).Draw(t, "list")
	case *int:
		*p = rapid.Int().Draw(t, "int")
	default:
		if v.Kind() != reflect.Struct {
			v.SetUint(rapid.Uint64().Draw(t, "uint"))
			return
		}
		for i := range v.NumField() {
			fill(t, v.Field(i))
		}
	}
}

func TestAppendFlowAgreesWithEncodingJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var flow dataplane.Flow
		fill(t, reflect.ValueOf(&flow).Elem())
		want, err := json.Marshal(flow)
		if got := appendFlow(nil, &flow); err != nil || !bytes.Equal(got, EscapeUnprintable(want)) {
			t.Fatalf("got  %s\nwant %s (%v)", got, want, err)
		}
	})
}

func TestAppendFlowMakesNoGarbage(t *testing.T) {
	flow := dataplane.Flow{ID: "1", Class: "spud", Tube: "00", Src: netip.MustParseAddr("2001:db8::1"), Last: time.Now()}
	buffer := make([]byte, 0, 1024)
	if n := testing.AllocsPerRun(100, func() { appendFlow(buffer, &flow) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestOpenAPIAgreesWithTheRouter(t *testing.T) {
	document, err := openAPI()
	if err != nil {
		t.Fatal(err)
	}
	encoded, _ := json.Marshal(document)
	var spec struct {
		Paths map[string]map[string]struct {
			Security   *[]any
			Parameters []struct{ Name, In string }
		}
	}
	if err := json.Unmarshal(encoded, &spec); err != nil {
		t.Fatal(err)
	}
	s := new(Server)
	var routed, documented []string
	err = s.router().Walk(func(r *mux.Route, _ *mux.Router, _ []*mux.Route) error {
		path, _ := r.GetPathTemplate()
		methods, err := r.GetMethods()
		routed = append(routed, strings.ToLower(methods[0])+" "+strings.Replace(path, ":.+}", "}", 1))
		return err
	})
	for path, operations := range spec.Paths {
		for method := range operations {
			documented = append(documented, method+" "+path)
		}
	}
	slices.Sort(routed)
	if slices.Sort(documented); err != nil || !slices.Equal(routed, documented) {
		t.Fatalf("routed:     %q\ndocumented: %q (%v)", routed, documented, err)
	}
	for _, r := range s.routes() {
		operation := spec.Paths[r.path][strings.ToLower(r.method)]
		var params []string
		for _, p := range operation.Parameters {
			if p.In == "query" {
				params = append(params, p.Name)
			}
		}
		if slices.Sort(params); !slices.Equal(params, slices.Sorted(slices.Values(r.params))) {
			t.Errorf("%s %s takes %v, and is documented with %v", r.method, r.path, r.params, params)
		}
		if open := operation.Security != nil; open != (r.needs == anyone) || open == strings.HasPrefix(r.path, "/v1/") {
			t.Errorf("%s %s is documented as open: %v", r.method, r.path, open)
		}
	}
	for _, after := range strings.Split(string(encoded), `"$ref":"#/components/`)[1:] {
		target, _, _ := strings.Cut(after, `"`)
		section, name, _ := strings.Cut(target, "/")
		if document["components"].(object)[section].(object)[name] == nil {
			t.Errorf("%s is not defined", target)
		}
	}
}

func FuzzQuestion(f *testing.F) {
	f.Add([]byte(`{"src":"192.0.2.1:1","dst":"192.0.2.2","dst_port":2,"vlan":7,"payload":"0x01 02:03","surplus":"00"}`))
	f.Add([]byte(`{"packet":"4500"}`))
	f.Add([]byte(`{"frame":"0000000000000000000000000800"}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		q, err := parseQuestion(body)
		if err != nil {
			return
		}
		frame, err := q.frame()
		if err != nil || q.Src == "" {
			return
		}
		var p wire.Packet
		if p.Parse(frame, len(frame), wire.LinkEthernet); p.Class != wire.ClassUDP {
			t.Errorf("%s built %x", body, frame)
		}
	})
}

func FuzzToJSON(f *testing.F) {
	f.Add([]byte("version: 1\ndefault: drop\nrules:\n- &a {name: a, match: {dst_port: [0x10, 2-3]}, action: pass}\n- {<<: [*a], name: b}\n"))
	f.Fuzz(func(t *testing.T, source []byte) {
		rules, err := ruleset.Parse("ruleset", source)
		if err != nil {
			return
		}
		if converted, ok := toJSON(rules.Source); ok && !json.Valid(converted) {
			t.Errorf("not JSON: %s", converted)
		}
	})
}

func FuzzEscapeUnprintable(f *testing.F) {
	f.Add("é\u009b\u202e\U000e0001\x7f")
	f.Fuzz(func(t *testing.T, s string) {
		var got, want string
		encoded, _ := json.Marshal(s)
		escaped := EscapeUnprintable(encoded)
		_ = json.Unmarshal(encoded, &want)
		if json.Unmarshal(escaped, &got) != nil || got != want || bytes.ContainsFunc(escaped, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("%q became %q", s, escaped)
		}
	})
}

func FuzzSetEdit(f *testing.F) {
	f.Add([]byte(`{"address": "192.0.2.9", "addresses": ["::1-::9"], "ttl": "10m"}`), "192.0.2.0/24")
	f.Fuzz(func(t *testing.T, body []byte, address string) {
		prefixes, ttl, err := parseSetEdit(body, address)
		if err != nil && errorOf(err).Status >= 500 || err == nil && (len(prefixes) == 0 || len(prefixes) > maxEdit || ttl < 0 || ttl > maxTTL) {
			t.Errorf("got %d prefixes, %v, %v", len(prefixes), ttl, err)
		}
	})
}
