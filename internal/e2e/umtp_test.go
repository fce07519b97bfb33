package e2e

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"classifier/internal/testnet"
)

// The tunnel's traffic is tested in package umtp. This is the command around it.
func TestTunnelCommand(t *testing.T) {
	a, b := testnet.New(t), testnet.New(t)
	wanA, wanB := testnet.Veth(a, b)
	lanA, _ := testnet.Veth(a, a)
	lanB, _ := testnet.Veth(b, b)
	for link, prefix := range map[testnet.Link]string{wanA: "192.0.2.1/24", wanB: "192.0.2.2/24", lanA: "10.0.1.1/24", lanB: "10.0.2.1/24"} {
		link.Address(prefix)
	}
	slave := startEndHost(t, asNobody(b, "umtp --listen 192.0.2.2:9000 --peer 192.0.2.1:9000 --allow-group 232.0.0.0/8"+
		" --metrics-listen 127.0.0.1:9100 --interface "+lanB.Name))
	master := startEndHost(t, asNobody(a, "umtp --listen 0.0.0.0:9000 --peer 192.0.2.2:9000 --join 239.1.2.3:5004"+
		" --join-rtp 10.0.2.9@232.1.1.1:6000 --rotate-cookies 1s --interface "+lanA.Name))
	slave.says("may not join 239.1.2.3:5004", "joined 10.0.2.9@232.1.1.1:6001")

	var conn net.Conn
	b.Do(func() (err error) {
		conn, err = net.Dial("tcp", "127.0.0.1:9100")
		return err
	})
	defer func() { _ = conn.Close() }()
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err := io.WriteString(conn, "GET /metrics HTTP/1.0\r\n\r\n")
	must(t, err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	metrics, err := io.ReadAll(response.Body)
	must(t, err)
	if want := `classifier_umtp_peer_groups{peer="192.0.2.1:9000"} 2`; !strings.Contains(string(metrics), want) {
		t.Errorf("no %s in\n%s", want, metrics)
	}
	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(string(metrics))
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}

	master.interrupt(0)
	slave.says("left 10.0.2.9@232.1.1.1:6001")
	slave.interrupt(0)
}
