package fleet

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

// diagnose returns why an endpoint cannot be connected to, if it is slow to
// answer and there is such a reason. The client reports a refused connection or
// a bad certificate only as a time-out, so this connects once by itself.
func (m *Member) diagnose(ctx context.Context, endpoint string) error {
	if pause(ctx, min(redial, m.timeout/4)); ctx.Err() != nil {
		return nil
	}
	address := endpoint[strings.LastIndex(endpoint, "/")+1:]
	dial := new(net.Dialer).DialContext
	if m.dial.TLS != nil && !strings.HasPrefix(endpoint, "http://") {
		dial = (&tls.Dialer{Config: m.dial.TLS}).DialContext
	}
	conn, err := dial(ctx, "tcp", address)
	if err == nil {
		// With TLS 1.3, a server's refusal of our certificate comes after the handshake.
		_ = conn.SetReadDeadline(time.Now().Add(redial))
		_, err = conn.Read(make([]byte, 1))
		_ = conn.Close()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err // without our port, which differs each time
	}
	return err
}

// describe words the trouble with one member of etcd.
func describe(err error) string {
	switch err = rpctypes.Error(err); {
	case errors.Is(err, rpctypes.ErrNoLeader):
		return "it has no leader, so it is cut off from the other members or most of them are down"
	case errors.Is(err, rpctypes.ErrNoSpace):
		return "its database is full: compact and defragment it, run `etcdctl alarm disarm`, and set --auto-compaction-retention"
	case errors.Is(err, context.DeadlineExceeded) || strings.Contains(err.Error(), "deadline exceeded"):
		return "it does not answer: check that it runs, can be reached and has a quorum, and whether it wants TLS"
	}
	return err.Error()
}
