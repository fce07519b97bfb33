package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"classifier/endpoint"
)

func init() { commands = append(commands, newEcho) }

// echoFlags holds the flags that need parsing, beside the settings that do not.
type echoFlags struct {
	config             endpoint.EchoConfig
	listen, magicTypes []string
	json               bool
}

func newEcho() *cobra.Command {
	o := echoFlags{config: endpoint.DefaultEchoConfig()}
	cmd := &cobra.Command{
		Use:   "echo [--listen ADDR:PORT]...",
		Short: "Answer probes in SPUD, PLUS, magic numbers or UDP options",
		Long: `Answer 'classifier probe', and print what probes and the path declare.

It listens on loopback unless --listen names another address, and never answers
with more bytes than it got. UDP options need CAP_NET_RAW.`,
		Example: `  classifier echo --listen 192.0.2.1:1402 --listen '[2001:db8::1]:1402'
  classifier echo --listen 0.0.0.0:6080 --protocol magic --magic-type 6080,57344`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	f, c := cmd.Flags(), &o.config
	f.SortFlags = false
	f.StringSliceVar(&o.listen, "listen", []string{"127.0.0.1:1402"}, "`ADDR:PORT` to answer on; a port alone means loopback (repeatable)")
	f.StringVar((*string)(&c.Protocol), "protocol", string(c.Protocol), "spud, plus, magic or options")
	f.IntVar(&c.Rate, "rate", c.Rate, "most answers a second")
	f.BoolVar(&o.json, "json", false, "print one JSON object a line")
	f.IntVar(&c.MaxTubes, "max-tubes", c.MaxTubes, "spud: most tubes at once")
	f.StringSliceVar(&o.magicTypes, "magic-type", nil, "magic: a protocol `TYPE` to accept (repeatable; default any)")
	f.BoolVar(&c.MagicOptional, "magic-optional", false, "magic: also answer datagrams without an accepted magic number")
	return cmd
}

func (o *echoFlags) run(cmd *cobra.Command) error {
	if err := errors.Join(o.parse(), checkEndpointFlags(cmd, o.config.Protocol)); err != nil {
		return usageError{err}
	}
	ctx, stop := untilSignal(cmd)
	defer stop()
	echo, err := endpoint.OpenEcho(o.config)
	if err != nil {
		return err
	}
	echo.Run(ctx, func(e endpoint.Event) { printEndpointLine(cmd.OutOrStdout(), o.json, e) })
	return nil
}

func (o *echoFlags) parse() error {
	c := &o.config
	for _, s := range o.listen {
		port := strings.TrimPrefix(strings.TrimPrefix(s, "localhost:"), ":")
		if _, err := strconv.ParseUint(port, 10, 16); err == nil {
			s = "127.0.0.1:" + port
		}
		address, err := netip.ParseAddrPort(s)
		if err != nil {
			return fmt.Errorf("--listen %q: write an address and a port, such as 192.0.2.1:1402 or [::]:1402", s)
		}
		c.Listen = append(c.Listen, netip.AddrPortFrom(address.Addr().Unmap(), address.Port()))
	}
	for _, s := range o.magicTypes {
		n, err := strconv.ParseUint(s, 10, 16)
		if err != nil {
			return fmt.Errorf("--magic-type %q: give 0 to 65535", s)
		}
		c.MagicTypes = append(c.MagicTypes, uint16(n))
	}
	return c.Check()
}
