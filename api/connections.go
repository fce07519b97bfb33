package api

import (
	"context"
	"net"
	"net/http"
	"sync"
	"time"
)

const maxConnections = 256

// connections bounds the open connections. At the limit it closes the one that
// has waited longest, so that clients without a token cannot lock an operator out.
type connections struct {
	mu   sync.Mutex
	open map[net.Conn]connection
}

type connection struct {
	since time.Time
	busy  bool // with a request that had a token
}

type connectionKey struct{}

func (c *connections) admit(ctx context.Context, conn net.Conn) context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open[conn] = connection{since: time.Now()}
	if len(c.open) > maxConnections {
		oldest := conn
		for other, state := range c.open {
			if !state.busy && state.since.Before(c.open[oldest].since) {
				oldest = other
			}
		}
		delete(c.open, oldest)
		go oldest.Close() // TLS writes as it closes
	}
	return context.WithValue(ctx, connectionKey{}, conn)
}

func (c *connections) changed(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateClosed:
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.open, conn)
	case http.StateIdle:
		c.mark(conn, false)
	}
}

// protect keeps a request's connection open until it has its reply.
func (c *connections) protect(ctx context.Context) {
	if conn, ok := ctx.Value(connectionKey{}).(net.Conn); ok {
		c.mark(conn, true)
	}
}

func (c *connections) mark(conn net.Conn, busy bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, ok := c.open[conn]; ok {
		c.open[conn] = connection{time.Now(), busy}
	}
}
