package hello

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"math/big"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The packets are those of appendix A of each RFC.
func TestTheRFCsPackets(t *testing.T) {
	for file, want := range map[string]string{"rfc9001-client": "example.com/1", "rfc9369-client": "example.com/1", "rfc9001-server": "!"} {
		packet := must(hex.DecodeString(strings.ReplaceAll(string(must(os.ReadFile("testdata/"+file+".hex"))), "\n", "")))
		r := NewReader(Limits{})
		if got := answers(r, 1, packet); got != want || !IsInitial(packet) {
			t.Errorf("%s: got %q, want %q", file, got, want)
		}
		if want != "!" && !r.names.Offers([]byte("alpn")) {
			t.Errorf("%s: the protocols are %q", file, r.names.ALPNStrings())
		}
	}
}

// recorder keeps the Initials that a client sends.
type recorder struct {
	net.PacketConn
	mu       sync.Mutex
	initials [][]byte
}

func (r *recorder) WriteTo(p []byte, to net.Addr) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if IsInitial(p) {
		r.initials = append(r.initials, slices.Clone(p))
	}
	return r.PacketConn.WriteTo(p, to)
}

// Every Initial of a whole handshake must be readable, or holding it would stall the client.
func TestQUICGoHandshakes(t *testing.T) {
	t.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"www.example.com"}, NotAfter: time.Now().Add(time.Hour)}
	certificate := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(certificate)))
	want, _ := NewNames("www.example.com", "h3", "doq")

	for _, c := range []struct {
		why     string
		version quic.Version
		retry   bool
		curves  []tls.CurveID // the server's
		hellos  int           // in the client's last stream
	}{
		{"version 1", quic.Version1, false, nil, 1},
		{"version 2", quic.Version2, false, nil, 1},
		{"a Retry", quic.Version1, true, nil, 1},
		{"a HelloRetryRequest", quic.Version1, false, []tls.CurveID{tls.CurveP384}, 2},
	} {
		t.Run(c.why, func(t *testing.T) {
			config := &quic.Config{Versions: []quic.Version{c.version}, HandshakeIdleTimeout: 30 * time.Second}
			server := &quic.Transport{Conn: must(net.ListenPacket("udp4", "127.0.0.1:0")), VerifySourceAddress: func(net.Addr) bool { return c.retry }}
			defer server.Conn.Close()
			defer server.Close()
			listener := must(server.Listen(&tls.Config{
				Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}}, NextProtos: []string{"h3"}, CurvePreferences: c.curves,
			}, config))
			sent := &recorder{PacketConn: must(net.ListenPacket("udp4", "127.0.0.1:0"))}
			defer sent.Close()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			conn := must(quic.Dial(ctx, sent, listener.Addr(), &tls.Config{ServerName: "WWW.example.com", NextProtos: []string{"h3", "doq"}, RootCAs: roots}, config))
			must(listener.Accept(ctx))
			_ = conn.CloseWithError(0, "")

			sent.mu.Lock()
			defer sent.mu.Unlock()
			r, status := NewReader(Limits{}), Incomplete
			for i, datagram := range sent.initials {
				var names *Names
				if status, names = r.Read(1, datagram, 0); status == Unreadable || status == Complete && *names != want {
					t.Fatalf("Initial %d of %d is %v", i+1, len(sent.initials), status)
				}
			}
			data, hellos := r.table.latest[1].stream.data, 0
			for ; status == Complete && len(data) > 0; hellos++ {
				data = data[messageSize(data):]
			}
			if hellos != c.hellos || (len(r.table.byKey) > 1) != c.retry {
				t.Errorf("%v, with %d hellos in the last of %d handshakes", status, hellos, len(r.table.byKey))
			}
		})
	}
}
