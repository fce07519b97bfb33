package appliance

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"

	"classifier/api"
	"classifier/internal/config"
	"classifier/internal/control/state"
)

// shortToken is the length under which a token could be guessed.
const shortToken = 16

// listener is the API's socket and its credentials.
type listener struct {
	config      config.API // with TokenFile filled in, unless the token is only in memory
	socket      net.Listener
	url         string
	tokens      api.Tokens
	certificate atomic.Pointer[tls.Certificate]
}

func listen(cfg *config.Config, folder *state.Folder) (_ *listener, err error) {
	l := &listener{config: *cfg.API}
	if l.config.TokenFile == "" {
		if l.tokens.Full, err = folder.Token(); err != nil {
			return nil, err
		}
		if cfg.StateDir != "" {
			l.config.TokenFile = state.TokenPath(cfg.StateDir)
		}
	}
	if err := l.load(); err != nil {
		return nil, err
	}
	// A name is resolved first, so that it is the address that must be loopback.
	address, err := net.ResolveTCPAddr("tcp", l.config.Listen)
	if err != nil {
		return nil, fmt.Errorf("the API cannot listen on %s: %w: set api.listen to an address and a port", l.config.Listen, err)
	}
	if !address.IP.IsLoopback() && l.config.CertFile == "" && !l.config.AllowPlaintext {
		return nil, fmt.Errorf("the API would listen on %s without TLS, where its token can be read on the wire: set api.tls, or api.allow_plaintext", l.config.Listen)
	}
	socket, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("the API cannot listen on %s: %s", l.config.Listen, whyNotBound(err))
	}
	l.socket = socket

	bound := socket.Addr().(*net.TCPAddr).AddrPort()
	host := bound.Addr().Unmap()
	if host.IsUnspecified() {
		host = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	scheme := "http://"
	if l.config.CertFile != "" {
		scheme = "https://"
	}
	l.url = scheme + netip.AddrPortFrom(host, bound.Port()).String()
	return l, nil
}

func whyNotBound(err error) string {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return "the address is already in use: stop what has that port, or change api.listen"
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return "this host has no such address: change api.listen"
	case errors.Is(err, syscall.EACCES):
		return "this user may not use that port: choose one above 1023 in api.listen"
	}
	return err.Error()
}

// load reads the tokens and the certificate. After an error none has changed.
func (l *listener) load() (err error) {
	tokens := l.tokens
	if tokens.Full, err = readToken(l.config.TokenFile, tokens.Full); err != nil {
		return fmt.Errorf("api.token_file: %w", err)
	}
	if tokens.ReadOnly, err = readToken(l.config.ReadTokenFile, ""); err != nil {
		return fmt.Errorf("api.read_token_file: %w", err)
	}
	if tokens.ReadOnly == tokens.Full {
		return fmt.Errorf("the read-only token in %s is the same as the full one: give it its own", l.config.ReadTokenFile)
	}
	if l.config.CertFile != "" {
		certificate, err := tls.LoadX509KeyPair(l.config.CertFile, l.config.KeyFile)
		if err != nil {
			return fmt.Errorf("cannot use %s and %s as the API's certificate and key: %w", l.config.CertFile, l.config.KeyFile, err)
		}
		l.certificate.Store(&certificate)
	}
	l.tokens = tokens
	return nil
}

func readToken(path, otherwise string) (string, error) {
	if path == "" {
		return otherwise, nil
	}
	token, err := state.ReadToken(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: make it with `(umask 077; head -c 24 /dev/urandom | base64 >%s)`", err, path)
	}
	return token, err
}

func (l *listener) tlsConfig() *tls.Config {
	if l.config.CertFile == "" {
		return nil
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return l.certificate.Load(), nil },
	}
}

func (l *listener) announce(log *slog.Logger) {
	if l.config.TokenFile == "" {
		log.Info("the API is serving, with a token that is stored nowhere; set state_dir or api.token_file to use it from elsewhere", "url", l.url)
		return
	}
	log.Info("the API is serving", "url", l.url, "token_file", l.config.TokenFile)
	if len(l.tokens.Full) < shortToken {
		log.Warn("the API token is short enough to guess", "characters", len(l.tokens.Full), "advised", shortToken)
	}
}
