package api

import (
	"context"
	"crypto/tls"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"classifier/internal/control/rollout"
	"classifier/internal/control/sets"
	"classifier/internal/control/traffic"
	"classifier/internal/text"
)

// Limits on clients.
const (
	maxHeaderBytes = 16 << 10
	headerTimeout  = 5 * time.Second
	bodyTimeout    = 60 * time.Second
	writeTimeout   = 30 * time.Second // for each write, so a stream may run longer
	idleTimeout    = 60 * time.Second
	stopTimeout    = 2 * time.Second

	// These requests take much memory or much of the lcores' time.
	maxRulesetRequests = 2
	maxFeeds           = 2
	maxFlowScans       = 4
	queueTimeout       = 10 * time.Second
)

// Options is what a Server serves.
type Options struct {
	Appliance Appliance
	Rulesets  *rollout.Controller
	Sets      *sets.Store      // nil to serve none
	Fleet     Fleet            // nil for an appliance on its own
	Traffic   *traffic.Monitor // nil to serve no top talkers, tries or suggestions
	Tokens    Tokens
	Log       *slog.Logger
}

// Server is the API of one appliance.
type Server struct {
	appliance Appliance
	rulesets  *rollout.Controller
	sets      *sets.Store
	fleet     Fleet
	traffic   *traffic.Monitor
	log       *slog.Logger

	http        *http.Server
	cancel      context.CancelFunc
	connections connections

	tokens    atomic.Pointer[tokenHashes]
	denied    atomic.Uint64
	noise     *rate.Limiter // on log lines that strangers can cause
	compiling gate
	loading   gate
	scanning  gate
	capturing atomic.Bool

	setChanges, setRefusals atomic.Uint64
}

// New returns a server that is not yet serving.
func New(o Options) *Server {
	s := &Server{
		appliance: o.Appliance, rulesets: o.Rulesets, sets: o.Sets, fleet: o.Fleet, traffic: o.Traffic, log: o.Log,
		noise:       rate.NewLimiter(rate.Every(10*time.Second), 5),
		compiling:   newGate(maxRulesetRequests),
		loading:     newGate(maxFeeds),
		scanning:    newGate(maxFlowScans),
		connections: connections{open: map[net.Conn]connection{}},
	}
	s.SetTokens(o.Tokens)
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.http = &http.Server{
		Handler:           guard(s.router()),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnContext:       s.connections.admit,
		ConnState:         s.connections.changed,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       bodyTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(serverLog{s}, "", 0),
	}
	return s
}

// Serve answers on the listener until Close. With a nil config it is plain HTTP.
func (s *Server) Serve(listener net.Listener, config *tls.Config) {
	if config != nil {
		listener = tls.NewListener(listener, config)
	}
	if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		s.log.Error("the API has stopped", "error", err)
	}
}

// Close ends captures and scans, and lets other requests finish for a moment.
func (s *Server) Close() {
	s.cancel()
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
}

// serverLog takes net/http's complaints, such as of a failed handshake.
type serverLog struct{ *Server }

func (l serverLog) Write(line []byte) (int, error) {
	if l.noise.Allow() {
		l.log.Warn("API connection failed", "error", text.Safe(strings.TrimSpace(string(line))))
	}
	return len(line), nil
}

// guard sets what every reply has in common.
func guard(next http.Handler) http.Handler {
	const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(timedWriter{w}, r)
	})
}

// timedWriter cuts off a client that stops reading.
type timedWriter struct{ http.ResponseWriter }

func (w timedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w timedWriter) Write(p []byte) (int, error) {
	const piece = 256 << 10
	for n := 0; ; {
		// This fails only on a connection that is closed, as the write then does.
		_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(writeTimeout))
		wrote, err := w.ResponseWriter.Write(p[n:min(n+piece, len(p))])
		if n += wrote; err != nil || n == len(p) {
			return n, err
		}
	}
}

// gate bounds how many requests of a kind run at once. Each token has its own
// places, so that readers cannot hold up a change.
type gate [writer + 1]chan struct{}

func newGate(places int) (g gate) {
	for i := range g {
		g[i] = make(chan struct{}, places)
	}
	return g
}

func (g gate) around(next handler) handler {
	return func(c *call) error {
		places := g[c.access]
		select {
		case places <- struct{}{}:
			defer func() { <-places }()
			return next(c)
		case <-c.ctx.Done():
			return c.ctx.Err()
		case <-time.After(queueTimeout):
			c.w.Header().Set("Retry-After", "1")
			return fail(http.StatusTooManyRequests, "busy", "%d requests like this one are running already: try again", cap(places))
		}
	}
}
