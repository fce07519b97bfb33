package config

import (
	"cmp"
	"math"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"classifier/internal/yamldoc"
)

func (p *parser) parseAPI(v yamldoc.Value, hasStateDir bool) *API {
	if !v.Present() {
		return nil
	}
	m := v.Section("listen", "token_file", "read_token_file", "tls", "allow_plaintext")
	tls := m.Get("tls").Map("cert_file", "key_file")
	a := &API{
		Listen:         "127.0.0.1:8080",
		TokenFile:      p.input(m.Get("token_file")),
		ReadTokenFile:  p.input(m.Get("read_token_file")),
		CertFile:       p.input(tls.Need("cert_file", "cert.pem")),
		KeyFile:        p.input(tls.Need("key_file", "key.pem")),
		AllowPlaintext: m.Get("allow_plaintext").Bool(false),
	}
	listen := m.Get("listen")
	if word, ok := listen.Word(); ok {
		a.Listen = word
		switch host, _, ok := splitAddress(word); {
		case !ok:
			listen.Invalid(word, `an address and a port, such as "127.0.0.1:8080" or "[::1]:8080"`)
		case !isLoopback(host) && !tls.Present() && !a.AllowPlaintext:
			listen.Errorf("%s is not loopback, so the token would cross the network in the clear: "+
				"add `tls: {cert_file: FILE, key_file: FILE}`, or `allow_plaintext: true`", yamldoc.Quote(word))
		}
	}
	if m.IsMap() && !m.Get("token_file").Present() && !hasStateDir {
		m.Errorf("there is nowhere to keep a token: add `token_file` here, or a top-level `state_dir` to have one made")
	}
	if a.TokenFile != "" && a.TokenFile == a.ReadTokenFile {
		m.Get("read_token_file").Errorf("read_token_file is the same file as token_file, so readers could change the rules: use another")
	}
	return a
}

func splitAddress(s string) (host string, port uint64, ok bool) {
	host, digits, err := net.SplitHostPort(s)
	if err == nil {
		port, err = strconv.ParseUint(digits, 10, 16)
	}
	return host, port, err == nil && !strings.ContainsFunc(host, func(r rune) bool { return r <= ' ' || r == '/' })
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.IsLoopback()
}

func isRemote(s string) bool {
	host, port, ok := splitAddress(s)
	return ok && host != "" && port != 0
}

func parseIPFIX(v yamldoc.Value) *IPFIX {
	if !v.Present() {
		return nil
	}
	m := v.Section("collector", "domain", "template_interval", "message_size")
	collector := m.Need("collector", `"192.0.2.10:4739"`)
	word, ok := collector.Word()
	if ok && !isRemote(word) {
		collector.Invalid(word, `a host and a port, such as "192.0.2.10:4739"`)
	}
	return &IPFIX{
		Collector:        word,
		Domain:           uint32(m.Get("domain").Uint(0, math.MaxUint32, 0)),
		TemplateInterval: m.Get("template_interval").Duration(time.Second, 24*time.Hour, time.Second),
		// The default fits a 1500-byte MTU with IPv6, UDP and a tunnel's headers.
		MessageSize: int(m.Get("message_size").Uint(512, 9000, 1400)),
	}
}

// parseBaseline takes true or false, or the settings.
func parseBaseline(v yamldoc.Value) *Baseline {
	b := &Baseline{Packets: 50_000, Keep: 24 * time.Hour}
	if !v.IsMap() {
		if v.Bool(false) {
			return b
		}
		return nil
	}
	m := v.Map("packets", "keep")
	b.Packets = int(m.Get("packets").Uint(1000, 250_000, uint64(b.Packets)))
	b.Keep = m.Get("keep").Duration(time.Minute, 30*24*time.Hour, b.Keep)
	return b
}

func (p *parser) parseEtcd(v yamldoc.Value) *Etcd {
	if !v.Present() {
		return nil
	}
	m := v.Section("endpoints", "prefix", "node", "ca_file", "cert_file", "key_file", "username", "password_file", "timeout")
	e := &Etcd{
		Prefix:       "/classifier",
		Node:         m.Get("node").Text(255),
		CAFile:       p.input(m.Get("ca_file")),
		CertFile:     p.input(m.Get("cert_file")),
		KeyFile:      p.input(m.Get("key_file")),
		Username:     m.Get("username").Text(255),
		PasswordFile: p.input(m.Get("password_file")),
		Timeout:      m.Get("timeout").Duration(time.Millisecond, 10*time.Minute, 5*time.Second),
	}
	if prefix := m.Get("prefix").Text(1024); prefix != "" {
		e.Prefix = prefix
	}
	if !m.Get("node").Present() {
		// In a container the host name is random, and the variable has the machine's.
		host, _ := os.Hostname()
		if e.Node = cmp.Or(os.Getenv("CLASSIFIER_NODE"), host); e.Node == "" {
			m.Need("node", "edge-1")
		}
	}
	if strings.Contains(e.Node, "/") {
		if m.Get("node").Present() {
			m.Get("node").Invalid(e.Node, `a name without "/"`)
		} else {
			m.Errorf(`CLASSIFIER_NODE is %s, but a node's name cannot have a "/"`, yamldoc.Quote(e.Node))
		}
	}
	for _, pair := range [][2]string{{"cert_file", "key_file"}, {"username", "password_file"}} {
		for i, key := range pair {
			if other := pair[1-i]; m.Get(key).Present() && !m.Get(other).Present() {
				m.Get(key).Errorf("%s needs %s too", key, other)
			}
		}
	}
	for _, item := range m.Need("endpoints", `["https://192.0.2.10:2379"]`).Some() {
		word, ok := item.Word()
		word = strings.TrimSuffix(word, "/")
		address, plain := strings.CutPrefix(word, "http://")
		switch {
		case !ok:
		case !isRemote(strings.TrimPrefix(address, "https://")):
			item.Invalid(word, `a URL with a port, such as "https://192.0.2.10:2379"`)
		case plain && (e.CAFile != "" || e.CertFile != ""):
			item.Errorf("%s would not use the certificates: write https://", yamldoc.Quote(word))
		}
		e.Endpoints = append(e.Endpoints, word)
	}
	return e
}
