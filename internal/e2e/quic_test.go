package e2e

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"math/big"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"classifier/internal/testnet"
	"classifier/internal/testtool"
)

// These tests run two real QUIC stacks through the appliance: ngtcp2 and quic-go.

// site is an HTTP/3 server with one file.
type site struct {
	t                *testing.T
	host, clients    *testnet.Namespace
	address, content string
}

func selfSignedFor(t *testing.T, name string) ([]byte, *ecdsa.PrivateKey) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	return certificate, key
}

func startSite(t *testing.T, host, clients *testnet.Namespace, address string) *site {
	t.Helper()
	certificate, key := selfSignedFor(t, "example.com")
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	s := &site{t, host, clients, address, strings.Repeat("0123456789", 30_000)}
	dir := folder(t, "file", s.content,
		"cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
		"key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	startProgram(t, host, "gtlsserver", "--quiet", "--htdocs="+dir, "--handshake-timeout=90s", address, "443", dir+"/key.pem", dir+"/cert.pem")
	eventually(t, "the server to listen", func() bool { return strings.Contains(host.Run("ss", "-Hlun"), ":443 ") })
	return s
}

// ask starts a client that asks for the file under a server name.
func (s *site) ask(name string, flags ...string) (client *endHost, file string) {
	s.t.Helper()
	// This client ignores --sni, so it gets a hosts file of its own, in its own mount namespace.
	dir := folder(s.t, "hosts", s.address+" "+name+"\n")
	return startProgram(s.t, s.clients, "unshare", slices.Concat(
		[]string{"--mount", "sh", "-c", `mount --bind "$0" /etc/hosts && exec "$@"`, dir + "/hosts", testtool.Need(s.t, "gtlsclient")}, flags,
		[]string{"--quiet", "--exit-on-all-streams-close", "--handshake-timeout=90s", "--download=" + dir, name, "443", "https://" + name + "/file"},
	)...), dir + "/file"
}

// download fetches the whole file.
func (s *site) download(name string, flags ...string) {
	s.t.Helper()
	client, file := s.ask(name, flags...)
	client.exits(0)
	if got, _ := os.ReadFile(file); string(got) != s.content {
		s.t.Fatalf("got %d bytes of %d from %s", len(got), len(s.content), name)
	}
}

// received returns how many UDP datagrams the server's kernel has had over IPv4, for any port.
func (s *site) received() string {
	return strings.Join(regexp.MustCompile(`Udp: (\d+) (\d+) (\d+)`).FindStringSubmatch(s.host.Run("cat", "/proc/net/snmp"))[1:], " ")
}

// staysBarred lets a client send its hello twice, and checks that the server got nothing.
func (s *site) staysBarred(h *hosts, name, rule string) {
	s.t.Helper()
	client, _ := s.ask(name, "--initial-rtt=20ms")
	eventually(s.t, "the hello and its retransmission to be dropped", func() bool { return h.packetsOf(rule) >= 2 })
	client.kill()
	if got := s.received(); got != "0 0 0" {
		s.t.Errorf("the server's counts of datagrams that were delivered, had no socket or had errors are %s", got)
	}
}

// moving makes the client change its port without a word, as a NAT does, and only then ask for the file.
var moving = []string{"--change-local-addr=100ms", "--nat-rebinding", "--delay-stream=300ms"}

func TestABarredNameNeverReachesItsServer(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, readText(t, "../../examples/office.yaml"))
	s := startSite(t, h.outside, h.inside, families[0][1])
	s.staysBarred(h, "www.barred.example", "barred-sites")
	s.download("allowed.example")
	if s.received() == "0 0 0" {
		t.Error("the server's kernel does not count datagrams")
	}
	h.stop()
}

func TestTheQUICServerExampleServesOnlyItsNames(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, readText(t, "../../examples/quic-server.yaml"))
	h.insideLink.Address("192.0.2.10/24")
	s := startSite(t, h.inside, h.outside, "192.0.2.10")
	s.staysBarred(h, "other.example", "default")
	s.download("www.example.com", moving...)
	if h.packetsOf("moved") == 0 {
		t.Error("the client did not move")
	}
	h.stop()
}

// ngtcp2 clears the fixed bit on some connections and not on others, so it takes several to try both.
func TestDownloadsOutliveAPortChangeUnderTheREADMEsRules(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, regexp.MustCompile("(?s)```yaml\n(# rules.yaml.*?)```").FindStringSubmatch(readText(t, "../../README.md"))[1])
	s := startSite(t, h.outside, h.inside, families[0][1])
	const downloads = 6
	for range downloads {
		s.download("example.com", moving...)
	}
	if n := h.flowsToPort443(); n != 2*downloads {
		t.Errorf("%d downloads took %d flows, want two each", downloads, n)
	}
	h.stop()
}

func (h *hosts) flowsToPort443() int {
	var list struct{ Flows []struct{} }
	h.ok("GET", "/v1/flows?port=443", "", &list)
	return len(list.Flows)
}

// rebinding is a socket behind a NAT, which can give it a new port.
type rebinding struct {
	net.PacketConn
	current atomic.Pointer[net.UDPConn]
}

func (r *rebinding) WriteTo(p []byte, to net.Addr) (int, error) {
	_, _ = r.current.Load().WriteTo(p, to) // a packet that meets the change is lost
	return len(p), nil
}

func (r *rebinding) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		socket := r.current.Load()
		if n, from, err := socket.ReadFrom(p); err == nil || socket == r.current.Load() {
			return n, from, err
		}
	}
}

// quic-go always sets the fixed bit, so `app: quic` is all that it needs.
func TestADownloadOutlivesAPortChangeUnderAppQUIC(t *testing.T) {
	t.Parallel()
	h := connectHosts(t, `version: 1
default: drop
rules:
  - {match: {state: confirmed}, action: pass}
  - {match: {from: inside, app: quic}, action: pass}
`)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	certificate, key := selfSignedFor(t, "example.com")
	parsed, err := x509.ParseCertificate(certificate)
	must(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(parsed)
	secrets := &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		RootCAs:      roots, ServerName: "example.com", NextProtos: []string{"file"},
	}
	// The small window keeps most of the file at the server until the port has changed.
	config := &quic.Config{HandshakeIdleTimeout: patience, KeepAlivePeriod: 100 * time.Millisecond, InitialStreamReceiveWindow: 50_000, MaxStreamReceiveWindow: 50_000}
	listener, err := quic.Listen(h.outside.ListenUDP("192.0.2.2:443"), secrets, config)
	must(t, err)
	defer func() { _ = listener.Close() }()
	socket := &rebinding{PacketConn: h.inside.ListenUDP("192.0.2.1:0")}
	socket.current.Store(h.inside.ListenUDP("192.0.2.1:0"))
	client, err := quic.Dial(ctx, socket, listener.Addr(), secrets, config)
	must(t, err)
	server, err := listener.Accept(ctx)
	must(t, err)

	file := bytes.Repeat([]byte("0123456789"), 100_000)
	out, err := server.OpenUniStream()
	must(t, err)
	go func() {
		_, _ = out.Write(file)
		_ = out.Close()
	}()
	in, err := client.AcceptUniStream(ctx)
	must(t, err)
	must(t, in.SetReadDeadline(time.Now().Add(patience)))
	got := make([]byte, len(file))
	_, err = io.ReadFull(in, got[:len(file)/2])
	must(t, err)
	must(t, socket.current.Swap(h.inside.ListenUDP("192.0.2.1:0")).Close())
	_, err = io.ReadFull(in, got[len(file)/2:])
	must(t, err)
	if n := h.flowsToPort443(); n != 2 || !bytes.Equal(got, file) {
		t.Errorf("the download took %d flows; its bytes are right: %v", n, bytes.Equal(got, file))
	}
	h.stop()
}
