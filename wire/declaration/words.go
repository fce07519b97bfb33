package declaration

import (
	"fmt"
	"maps"
	"math"
	"net"
	"strings"
	"time"
)

// Words says what Decode returned in plain words, a phrase for each fact, the
// most urgent first. It also takes such a map after a trip through JSON. The
// phrases hold text from the packet: pass them through text.Safe to print them.
func Words(decoded map[string]any) []string {
	w := wording{left: maps.Clone(decoded)}
	w.say("error", "error: %s", inOneLanguage)
	w.say("warning", "warning: %s", inOneLanguage)
	if congested, ok := w.left["ecn"].(bool); ok {
		delete(w.left, "ecn")
		w.add(map[bool]string{true: "the path is congested", false: "the path is not congested"}[congested])
	}
	w.icmp()
	if n, ok := number(w.left["inactivity-timer"]); ok && n == 0 {
		delete(w.left, "inactivity-timer")
		w.add("an idle tube is never forgotten")
	}
	w.say("inactivity-timer", "an idle tube is forgotten after %s", microseconds)
	w.say("mtu", "the MTU is %s bytes", plain)
	w.say("max-byte-rate", "at most %s bytes a second", plain)
	w.say("max-packet-rate", "at most %s packets a second", plain)
	w.say("latency", "adds %s of latency", microseconds)
	w.endpoint("translated-external", "translated to")
	w.endpoint("internal", "before translation")
	w.say("description", "element: %s", plain)
	w.say("version", "version %s", plain)
	w.say("ipaddr", "at %s", plain)
	w.say("ttl", "TTL %s", plain)
	w.say("caps", "capabilities %s", plain)
	w.say("url", "see %s", plain)
	w.say("cookie", "cookie %s", plain)
	for _, key := range sortedKeys(w.left) {
		w.add(key + " = " + plain(w.left[key]))
	}
	return w.phrases
}

type wording struct {
	left    map[string]any // what has not been said
	phrases []string
}

func (w *wording) add(phrase string) { w.phrases = append(w.phrases, phrase) }

func (w *wording) take(key string) (any, bool) {
	value, ok := w.left[key]
	delete(w.left, key)
	return value, ok
}

func (w *wording) say(key, format string, write func(any) string) {
	if value, ok := w.take(key); ok {
		w.add(fmt.Sprintf(format, write(value)))
	}
}

func (w *wording) endpoint(prefix, lead string) {
	addr, hasAddr := w.take(prefix + "-address")
	port, hasPort := w.take(prefix + "-port")
	switch {
	case hasAddr && hasPort:
		w.add(lead + " " + net.JoinHostPort(plain(addr), plain(port)))
	case hasAddr:
		w.add(lead + " " + plain(addr))
	case hasPort:
		w.add(lead + " port " + plain(port))
	}
}

// icmp gives numbers and no names: the map does not say whether they are ICMP's
// or ICMPv6's.
func (w *wording) icmp() {
	phrase := ""
	if kind, ok := w.take("icmp-type"); ok {
		phrase += " type " + plain(kind)
	}
	if code, ok := w.take("icmp-code"); ok {
		phrase += " code " + plain(code)
	}
	if message, ok := w.take("icmp"); ok {
		phrase += fmt.Sprintf(" (%d bytes)", len(strings.TrimSuffix(plain(message), "..."))/2)
	}
	if phrase != "" {
		w.add("ICMP error" + phrase)
	}
}

func number(value any) (uint64, bool) {
	switch n := value.(type) {
	case uint64:
		return n, true
	case float64:
		return uint64(n), n >= 0 && n < 1<<64 && n == math.Trunc(n)
	}
	return 0, false
}

func plain(value any) string {
	if n, ok := number(value); ok {
		value = n
	}
	return fmt.Sprint(value)
}

func microseconds(value any) string {
	if n, ok := number(value); ok && n <= math.MaxInt64/1000 {
		return (time.Duration(n) * time.Microsecond).String()
	}
	return plain(value) + " microseconds"
}

// inOneLanguage prefers English, as the rest of the words are, then the default.
func inOneLanguage(value any) string {
	texts, ok := value.(map[string]any)
	if !ok {
		return plain(value)
	}
	tags := sortedKeys(texts)
	for _, tag := range tags {
		if language, _, _ := strings.Cut(tag, "-"); strings.EqualFold(language, "en") {
			return plain(texts[tag])
		}
	}
	if text, ok := texts["*"]; ok {
		return plain(text)
	}
	if len(tags) == 0 {
		return "(no text)"
	}
	return fmt.Sprintf("%s [%s]", plain(texts[tags[0]]), tags[0])
}
