package endpoint

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"classifier/internal/text"
)

// The kinds of Event.
const (
	eventStart       = "start"
	eventReply       = "reply"
	eventLost        = "lost"
	eventOpen        = "open"
	eventResume      = "resume"
	eventClose       = "close"
	eventReset       = "reset"
	eventPath        = "path_declaration"
	eventApplication = "application_declaration"
	eventReflected   = "reflected"
	eventIgnored     = "ignored"
	eventError       = "error"
)

// Event is one line of what a probe or an echo reports.
type Event struct {
	Event   string  `json:"event"`
	Seq     uint32  `json:"seq,omitempty"`
	From    string  `json:"from,omitempty"`
	Bytes   int     `json:"bytes,omitempty"` // of UDP payload
	RTT     float64 `json:"rtt_ms,omitempty"`
	Message string  `json:"message,omitempty"`

	Tube        string         `json:"tube,omitempty"`
	Command     string         `json:"command,omitempty"`
	TubeState   string         `json:"tube_state,omitempty"`
	Declaration map[string]any `json:"declaration,omitempty"`
	Token       string         `json:"token,omitempty"`
	TFlags      uint8          `json:"tflags,omitempty"`
	MagicType   *uint16        `json:"magic_type,omitempty"`
	// What became of the options: in all, towards the echo, and on the way back.
	Options     string `json:"options,omitempty"`
	OptionsOut  string `json:"options_out,omitempty"`
	OptionsBack string `json:"options_back,omitempty"`
}

// String returns a line that is safe for a terminal.
func (e Event) String() string {
	line := e.Message
	switch {
	case e.Event == eventReply:
		line = fmt.Sprintf("%d bytes from %s: seq=%d%s time=%.3f ms", e.Bytes, e.From, e.Seq, e.details(), e.RTT)
	case e.Event == eventLost:
		line = strings.TrimSuffix(fmt.Sprintf("no answer: seq=%d%s: %s", e.Seq, e.details(), e.Message), ": ")
	case e.From != "":
		line = e.From + ": " + e.Message
	}
	return text.Safe(line)
}

func (e Event) details() (s string) {
	if e.Command != "" {
		s += fmt.Sprintf(" command=%s tube=%s", e.Command, e.TubeState)
	}
	if e.Token != "" {
		s += " token=" + e.Token
	}
	if e.TFlags != 0 {
		s += fmt.Sprint(" tflags=", e.TFlags)
	}
	if e.MagicType != nil {
		s += fmt.Sprint(" type=", *e.MagicType)
	}
	if e.Options != "" {
		s += " options=" + e.Options
	}
	if e.OptionsOut != "" && e.Options != optionsKept {
		s += fmt.Sprintf(" (out %s, back %s)", e.OptionsOut, e.OptionsBack)
	}
	return s
}

// Summary is the last word of a probe.
type Summary struct {
	Event    string         `json:"event"` // "summary"
	Target   string         `json:"target"`
	Protocol Protocol       `json:"protocol"`
	Sent     int            `json:"sent"`
	Received int            `json:"received"`
	Loss     float64        `json:"loss_percent"`
	RTT      *RoundTrips    `json:"rtt_ms,omitempty"`
	Options  map[string]int `json:"options,omitempty"` // how many met each fate
}

// RoundTrips are in milliseconds.
type RoundTrips struct {
	Min       float64 `json:"min"`
	Mean      float64 `json:"avg"`
	Max       float64 `json:"max"`
	Deviation float64 `json:"mdev"`
}

func (s Summary) String() string {
	out := fmt.Sprintf("--- %s %s statistics ---\n%d sent, %d answered, %.4g%% loss", s.Target, s.Protocol, s.Sent, s.Received, s.Loss)
	if r := s.RTT; r != nil {
		out += fmt.Sprintf("\nround trip min/avg/max/mdev = %.3f/%.3f/%.3f/%.3f ms", r.Min, r.Mean, r.Max, r.Deviation)
	}
	var fates []string
	for _, fate := range slices.Sorted(maps.Keys(s.Options)) {
		fates = append(fates, fmt.Sprintf("%d %s", s.Options[fate], fate))
	}
	if fates != nil {
		out += "\noptions: " + strings.Join(fates, ", ")
	}
	return text.Lines(out)
}

func milliseconds(d time.Duration) float64 { return float64(max(d.Microseconds(), 1)) / 1000 }
