// Package fleet lets appliances share one ruleset and their address sets through etcd.
//
// It only carries them: packages rollout and sets decide what to do with them,
// and it calls neither. Nothing here may stop an appliance from starting or
// forwarding while etcd is away.
package fleet

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"classifier/internal/config"
	"classifier/internal/control/state"
	"classifier/internal/report"
)

// Member is one appliance's place in a fleet.
type Member struct {
	node, prefix string
	timeout      time.Duration
	dial         clientv3.Config
	log          *slog.Logger

	stop    context.CancelFunc
	running sync.WaitGroup

	mu         sync.Mutex
	session    *session // nil while etcd is away
	membership report.Membership
	wakeups    []chan struct{}
}

// New reads the credentials. It does not reach etcd.
func New(cfg *config.Etcd, log *slog.Logger) (*Member, error) {
	m := &Member{node: cfg.Node, prefix: strings.TrimSuffix(cfg.Prefix, "/") + "/", timeout: cfg.Timeout, log: log, stop: func() {}}
	m.membership = report.Membership{Node: m.node, Error: "not connected yet"}
	m.dial = clientv3.Config{
		Endpoints: cfg.Endpoints, Username: cfg.Username, DialTimeout: cfg.Timeout,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: cfg.Timeout,
		MaxCallSendMsgSize: 64 << 20, // so that the limit is the server's, which can be raised
		Logger:             zap.NewNop(),
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{
			// By default gRPC waits up to two minutes between tries.
			Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: cfg.Timeout,
		})},
	}
	var err error
	if cfg.PasswordFile != "" {
		if m.dial.Password, err = state.ReadSecret(cfg.PasswordFile); err != nil {
			return nil, fmt.Errorf("etcd.password_file: %w", err)
		}
	}
	if m.dial.TLS, err = tlsConfig(cfg); err != nil {
		return nil, err
	}
	return m, nil
}

func tlsConfig(cfg *config.Etcd) (*tls.Config, error) {
	secure := slices.ContainsFunc(cfg.Endpoints, func(e string) bool { return strings.HasPrefix(e, "https://") })
	if !secure && cfg.CAFile == "" && cfg.CertFile == "" {
		return nil, nil
	}
	out := &tls.Config{MinVersion: tls.VersionTLS12}
	if cfg.CAFile != "" {
		pem, err := os.ReadFile(cfg.CAFile)
		if err != nil {
			return nil, fmt.Errorf("etcd.ca_file: %w", err)
		}
		if out.RootCAs = x509.NewCertPool(); !out.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("etcd.ca_file: %s has no PEM certificate", cfg.CAFile)
		}
	}
	if cfg.CertFile != "" {
		// It is read at each connection, so that a renewed one is picked up.
		out.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			certificate, err := tls.LoadX509KeyPair(cfg.CertFile, cfg.KeyFile)
			return &certificate, err
		}
		if _, err := out.GetClientCertificate(nil); err != nil {
			return nil, fmt.Errorf("cannot use %s and %s as the certificate and key for etcd: %w", cfg.CertFile, cfg.KeyFile, err)
		}
	}
	return out, nil
}

// Membership returns how this appliance stands with the fleet.
func (m *Member) Membership() report.Membership {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.membership
}

// Close leaves the fleet, which then shows this node as offline.
func (m *Member) Close() {
	m.stop()
	m.running.Wait()
}

func (m *Member) rulesetKey() string           { return m.prefix + "ruleset" }
func (m *Member) reportKey(node string) string { return m.prefix + "nodes/" + node }
func (m *Member) aliveKey(node string) string  { return m.prefix + "alive/" + node }
