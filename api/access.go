package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"strings"

	"classifier/internal/text"
)

// access is what a client may do.
type access uint8

const (
	anyone access = iota
	reader
	writer
)

// Tokens are the bearer tokens. An empty one admits nobody.
type Tokens struct {
	Full, ReadOnly string
}

// tokenHashes lets tokens be compared in a time that tells nothing of their length.
type tokenHashes struct {
	full, readOnly [sha256.Size]byte
}

// SetTokens replaces the tokens.
func (s *Server) SetTokens(t Tokens) {
	s.tokens.Store(&tokenHashes{sha256.Sum256([]byte(t.Full)), sha256.Sum256([]byte(t.ReadOnly))})
}

func (t *tokenHashes) grant(header string) access {
	scheme, token, _ := strings.Cut(header, " ")
	if token = strings.TrimSpace(token); token == "" || !strings.EqualFold(scheme, "Bearer") {
		return anyone
	}
	given := sha256.Sum256([]byte(token))
	full, readOnly := subtle.ConstantTimeCompare(given[:], t.full[:]), subtle.ConstantTimeCompare(given[:], t.readOnly[:])
	switch {
	case full == 1:
		return writer
	case readOnly == 1:
		return reader
	}
	return anyone
}

func (s *Server) authenticate(c *call, needs access) error {
	if needs == anyone {
		return nil
	}
	header := c.r.Header.Get("Authorization")
	if c.access = s.tokens.Load().grant(header); c.access != anyone {
		s.connections.protect(c.ctx)
		return nil
	}
	s.deny(c)
	c.w.Header().Set("WWW-Authenticate", `Bearer realm="classifier"`)
	if header == "" {
		return fail(http.StatusUnauthorized, "unauthorized", "this needs the header \"Authorization: Bearer TOKEN\": the token is in api.token_file, or else in the file token in the state folder")
	}
	return fail(http.StatusUnauthorized, "unauthorized", "the token is not this appliance's")
}

func (s *Server) authorize(c *call, needs access) error {
	// Only a route that honours dry_run gets this far with it.
	if c.access >= needs || c.flag("dry_run") {
		return nil
	}
	s.deny(c)
	return fail(http.StatusForbidden, "forbidden", "the read-only token cannot do this")
}

func (s *Server) deny(c *call) {
	s.denied.Add(1)
	if s.noise.Allow() {
		s.audit(c, "request denied", "method", text.Safe(c.r.Method), "path", text.Safe(c.r.URL.Path[:min(len(c.r.URL.Path), 100)]))
	}
}

// actor is who made a call: all that is known is where from.
func (c *call) actor() string {
	host, _, _ := net.SplitHostPort(c.r.RemoteAddr)
	return host
}

func (s *Server) audit(c *call, event string, attrs ...any) {
	s.log.Info("audit: "+event, append([]any{"actor", c.actor()}, attrs...)...)
}
