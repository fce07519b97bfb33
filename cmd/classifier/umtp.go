package main

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/spf13/cobra"
	"golang.org/x/net/netutil"

	"classifier/endpoint/umtp"
	"classifier/internal/text"
)

func init() { commands = append(commands, newUMTP) }

// umtpFlags holds the flags that need parsing, beside the settings that do not.
type umtpFlags struct {
	config                         umtp.Config
	listen, statusGroup, metrics   string
	peers, joins, rtpJoins, allows []string
}

func newUMTP() *cobra.Command {
	o := umtpFlags{config: umtp.DefaultConfig()}
	cmd := &cobra.Command{
		Use:   "umtp --listen ADDR:PORT --peer ADDR:PORT... --interface NAME [--join GROUP:PORT]...",
		Short: "Tunnel multicast over unicast UDP",
		Long: `Run one end of a UMTP tunnel (draft-finlayson-umtp-09), to carry multicast such
as IPTV or RTP between networks that only unicast joins.

The endpoint relays, both ways, the groups that it joins and those that its
peers join. It needs no privileges and no DPDK.`,
		Example: `  # where the multicast is
  classifier umtp --listen 192.0.2.1:9000 --peer 198.51.100.7:9000 --interface eth1
  # where it is wanted
  classifier umtp --listen 198.51.100.7:9000 --peer 192.0.2.1:9000 --interface eth1 --join 239.1.2.3:5004`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	f, c := cmd.Flags(), &o.config
	f.SortFlags = false
	f.StringVar(&o.listen, "listen", "", "this end's IPv4 `ADDR:PORT`")
	f.StringSliceVar(&o.peers, "peer", nil, "an allowed endpoint's `ADDR:PORT` (repeatable)")
	f.StringVar(&c.Interface, "interface", "", "`NAME` of the interface on the multicast network")
	f.StringSliceVar(&o.joins, "join", nil, "ask every peer for `[SOURCE@]GROUP:PORT` (repeatable)")
	f.StringSliceVar(&o.rtpJoins, "join-rtp", nil, "as --join, for an RTP `[SOURCE@]GROUP:PORT` and the RTCP port after it")
	f.StringSliceVar(&o.allows, "allow-group", nil, "`PREFIX` that peers may join and send to (repeatable; default all but 224.0.0.0/24)")
	f.IntVar(&c.MaxGroups, "max-groups", c.MaxGroups, "groups that one peer may join")
	f.IntVar(&c.StrangerRate, "stranger-rate", c.StrangerRate, "answers a second to the probes of unknown endpoints")
	f.IntVar(&c.MaxDatagram, "max-datagram", c.MaxDatagram, "largest UDP payload to send to a peer, trailer included, in `BYTES`")
	f.Uint8Var(&c.TTL, "ttl", c.TTL, "TTL in joins and of status packets")
	f.Uint8Var(&c.MaxTTL, "max-ttl", c.MaxTTL, "cap on the TTL of what is multicast here")
	f.DurationVar(&c.RotateCookies, "rotate-cookies", 0, "change cookies this often (default never)")
	f.StringVar(&o.statusGroup, "status-group", "", "find loops by status packets to this `GROUP:PORT`")
	f.DurationVar(&c.RetryAfter, "retry-after", 0, "allow a torn-down peer again after this long (default never)")
	f.BoolVar(&c.SingleInstance, "single-instance", false, "refuse to start beside another tunnel that has this flag")
	f.StringVar(&o.metrics, "metrics-listen", "", "serve Prometheus /metrics on this `ADDR:PORT`")
	return cmd
}

func (o *umtpFlags) run(cmd *cobra.Command) error {
	if err := o.parse(); err != nil {
		return usageError{err}
	}
	ctx, stop := untilSignal(cmd)
	defer stop()
	log := func(line string) { _, _ = fmt.Fprintln(cmd.ErrOrStderr(), text.Safe(line)) }
	tunnel, err := umtp.Open(o.config, log)
	if err != nil {
		return err
	}
	defer tunnel.Close()
	if o.metrics != "" {
		listener, err := net.Listen("tcp", o.metrics)
		if err != nil {
			return fmt.Errorf("--metrics-listen: %w: give a free port on an address of this host", err)
		}
		server := umtpMetricsServer(tunnel)
		defer func() { _ = server.Close() }()
		const maxConnections = 64
		go func() { _ = server.Serve(netutil.LimitListener(listener, maxConnections)) }()
		log(fmt.Sprintf("metrics are at http://%s/metrics", listener.Addr()))
	}
	return tunnel.Run(ctx)
}

func umtpMetricsServer(tunnel *umtp.Tunnel) *http.Server {
	registry := prometheus.NewRegistry()
	registry.MustRegister(tunnel, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	return &http.Server{Handler: routes, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, MaxHeaderBytes: 16 << 10}
}

func (o *umtpFlags) parse() (err error) {
	c := &o.config
	if o.listen == "" || len(o.peers) == 0 || c.Interface == "" {
		return fmt.Errorf("umtp needs --listen, --peer and --interface")
	}
	address := func(flag, s, example string) netip.AddrPort {
		parsed, bad := netip.ParseAddrPort(s)
		if bad != nil && err == nil {
			err = fmt.Errorf("%s %q: write an address and a port, such as %s", flag, s, example)
		}
		return parsed
	}
	c.Listen = address("--listen", o.listen, "192.0.2.1:9000")
	for _, s := range o.peers {
		c.Peers = append(c.Peers, address("--peer", s, "198.51.100.7:9000"))
	}
	if o.statusGroup != "" {
		c.StatusGroup = address("--status-group", o.statusGroup, "239.255.0.1:9001")
	}
	if err != nil {
		return err
	}
	for i, s := range append(o.joins, o.rtpJoins...) {
		flag := "--join"
		if i >= len(o.joins) {
			flag = "--join-rtp"
		}
		join, err := umtp.ParseJoin(s, flag == "--join-rtp")
		if err != nil {
			return fmt.Errorf("%s %q: %w", flag, s, err)
		}
		c.Joins = append(c.Joins, join)
	}
	for _, s := range o.allows {
		prefix, err := netip.ParsePrefix(s)
		if group, bad := netip.ParseAddr(s); bad == nil {
			prefix, err = group.Prefix(group.BitLen())
		}
		if err != nil {
			return fmt.Errorf("--allow-group %q: write a group or a prefix, such as 239.1.0.0/16", s)
		}
		c.AllowGroups = append(c.AllowGroups, prefix)
	}
	return c.Check()
}
