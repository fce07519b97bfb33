package apitest

import (
	"net"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"classifier/internal/testtool"
)

// Etcd is a real etcd of one member, on loopback.
type Etcd struct {
	URL string

	t       testing.TB
	command func(string, ...string) *exec.Cmd
	args    []string
	cmd     *exec.Cmd
}

// StartEtcd starts one that ends with the test. Given a certificate, it serves
// with that one and demands it of clients.
func StartEtcd(t testing.TB, certFile, keyFile string, flags ...string) *Etcd {
	t.Helper()
	return StartEtcdWith(t, exec.Command, certFile, keyFile, flags...)
}

// StartEtcdWith is StartEtcd for a command of the caller's, such as one in a namespace.
func StartEtcdWith(t testing.TB, command func(string, ...string) *exec.Cmd, certFile, keyFile string, flags ...string) *Etcd {
	t.Helper()
	e, peer := &Etcd{t: t, command: command, URL: "http://" + freeAddress(t)}, "http://"+freeAddress(t)
	if certFile != "" {
		e.URL = strings.Replace(e.URL, "http", "https", 1)
		flags = append(flags, "--cert-file", certFile, "--key-file", keyFile, "--trusted-ca-file", certFile, "--client-cert-auth")
	}
	e.args = append(flags, "--data-dir", t.TempDir(), "--listen-client-urls", e.URL, "--advertise-client-urls", e.URL,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer,
		"--heartbeat-interval", "20", "--election-timeout", "200")
	t.Cleanup(e.Kill)
	e.Start()
	return e
}

// freeAddress avoids 127.0.0.1, where another test could take the port while etcd is down.
func freeAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.2:0")
	Must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// Start starts it again after Kill, with its data.
func (e *Etcd) Start() {
	e.t.Helper()
	log := new(Log)
	e.cmd = e.command(testtool.Need(e.t, "etcd"), e.args...)
	e.cmd.Stderr, e.cmd.SysProcAttr = log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	Must(e.t, e.cmd.Start())
	Eventually(e.t, "etcd is ready", func() bool { return strings.Contains(log.String(), "ready to serve client requests") })
}

// Kill ends it with SIGKILL.
func (e *Etcd) Kill() {
	if e.cmd != nil {
		_ = e.cmd.Process.Kill()
		_ = e.cmd.Wait()
		e.cmd = nil
	}
}
