package main

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"classifier/endpoint"
	"classifier/wire"
)

func init() { commands = append(commands, newProbe) }

// probeFlags holds the flags that need parsing, beside the settings that do not.
type probeFlags struct {
	config                       endpoint.ProbeConfig
	bind, dialect                string
	declare, magicTypes, options []string
	json, ipv4, ipv6             bool
}

func newProbe() *cobra.Command {
	o := probeFlags{config: endpoint.DefaultProbeConfig()}
	cmd := &cobra.Command{
		Use:   "probe HOST:PORT",
		Short: "Ping an echo with SPUD, PLUS, magic numbers or UDP options",
		Long: `Send requests to 'classifier echo' and report what answers, what the path
declares, and what it does to UDP options.

The exit status is 1 if nothing answers. UDP options need CAP_NET_RAW.`,
		Example: `  classifier probe 192.0.2.1:1402
  classifier probe '[2001:db8::1]:1402' --protocol options --dialect draft-03 --json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	f, c := cmd.Flags(), &o.config
	f.SortFlags = false
	f.StringVar((*string)(&c.Protocol), "protocol", string(c.Protocol), "spud, plus, magic or options")
	f.IntVarP(&c.Count, "count", "c", c.Count, "requests to send; 0 goes on until interrupted")
	f.DurationVarP(&c.Interval, "interval", "i", c.Interval, "time between requests")
	f.DurationVarP(&c.Timeout, "timeout", "W", c.Timeout, "time to wait for each answer")
	f.IntVarP(&c.Size, "size", "s", c.Size, "`BYTES` of data in each request")
	f.StringVar(&o.bind, "bind", "", "send from this `ADDR`, ADDR:PORT or :PORT")
	f.BoolVarP(&o.ipv4, "ipv4", "4", false, "use the host's IPv4 address")
	f.BoolVarP(&o.ipv6, "ipv6", "6", false, "use the host's IPv6 address")
	f.BoolVar(&o.json, "json", false, "print one JSON object a line")
	f.BoolVar(&c.Resume, "resume", false, "spud: start with data instead of an open")
	f.StringArrayVar(&o.declare, "declare", nil, "spud: send an application declaration with `KEY=VALUE` (repeatable)")
	f.BoolVar(&c.AddressPath, "address-path", false, "spud: send each path element a declaration with its own cookie")
	f.BoolVar(&c.Reflect, "reflect", false, "spud: ask the far end to reflect a declaration")
	f.StringVar(&c.CloseError, "close-error", "", "spud: close the tube with this error `TEXT`")
	f.Uint8Var(&c.TFlags, "tflags", 0, "plus: the transport's six bits")
	f.StringSliceVar(&o.magicTypes, "magic-type", nil, "magic: protocol `TYPE` or none; several take turns (default 57344)")
	f.StringVar(&o.dialect, "dialect", c.Dialect.String(), "options: rfc9868 or draft-03")
	f.StringSliceVar(&o.options, "option", nil, "options: send `KIND[:HEX]` (repeatable; default an experiment)")
	cmd.MarkFlagsMutuallyExclusive("ipv4", "ipv6")
	return cmd
}

// endpointFlagProtocols has the flags of probe and echo that belong to one protocol.
var endpointFlagProtocols = map[string]endpoint.Protocol{
	"resume": endpoint.SPUD, "declare": endpoint.SPUD, "address-path": endpoint.SPUD, "reflect": endpoint.SPUD,
	"close-error": endpoint.SPUD, "max-tubes": endpoint.SPUD, "tflags": endpoint.PLUS,
	"magic-type": endpoint.Magic, "magic-optional": endpoint.Magic, "dialect": endpoint.Options, "option": endpoint.Options,
}

func checkEndpointFlags(cmd *cobra.Command, protocol endpoint.Protocol) error {
	for flag, needs := range endpointFlagProtocols {
		if cmd.Flags().Changed(flag) && needs != protocol {
			return fmt.Errorf("--%s does nothing for %s: add --protocol %s", flag, protocol, needs)
		}
	}
	return nil
}

func printEndpointLine(out io.Writer, asJSON bool, line fmt.Stringer) {
	if asJSON {
		_ = json.NewEncoder(out).Encode(line)
	} else {
		fmt.Fprintln(out, line)
	}
}

func (o *probeFlags) run(cmd *cobra.Command, hostPort string) error {
	if err := errors.Join(o.parse(), checkEndpointFlags(cmd, o.config.Protocol)); err != nil {
		return usageError{err}
	}
	ctx, stop := untilSignal(cmd)
	defer stop()
	target, err := o.resolve(ctx, hostPort)
	if err != nil {
		return err
	}
	probe, err := endpoint.OpenProbe(o.config, target)
	if err != nil {
		return err
	}
	summary := probe.Run(ctx, func(e endpoint.Event) { printEndpointLine(cmd.OutOrStdout(), o.json, e) })
	printEndpointLine(cmd.OutOrStdout(), o.json, summary)
	if summary.Received == 0 {
		return fmt.Errorf("nothing answered: the path blocks these requests, or no `classifier echo --protocol %s` listens on %s", summary.Protocol, target)
	}
	return nil
}

// resolve prefers IPv4, where an echo listens by default.
func (o *probeFlags) resolve(ctx context.Context, hostPort string) (netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(hostPort)
	port, badPort := strconv.ParseUint(portText, 10, 16)
	if err != nil || badPort != nil || port == 0 || host == "" {
		return netip.AddrPort{}, usagef("%q is not HOST:PORT: write 192.0.2.1:1402, [2001:db8::1]:1402 or a name and a port", hostPort)
	}
	literal, err := netip.ParseAddr(host)
	addrs := []netip.Addr{literal}
	if err != nil {
		if addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip", host); err != nil {
			return netip.AddrPort{}, fmt.Errorf("%w: check the name, or give an address", err)
		}
	}
	ipv6 := o.ipv6 || !o.ipv4 && o.config.Bind.Addr().Is6()
	var best netip.Addr
	for _, addr := range addrs {
		if addr = addr.Unmap(); addr.Is4() && !ipv6 && !best.Is4() || addr.Is6() && !o.ipv4 && !best.IsValid() {
			best = addr
		}
	}
	if !best.IsValid() {
		return netip.AddrPort{}, fmt.Errorf("%s has no address of the family that -4, -6 or --bind asks for", host)
	}
	return netip.AddrPortFrom(best, uint16(port)), nil
}

func (o *probeFlags) parse() (err error) {
	c := &o.config
	if c.Bind, err = parseProbeBind(o.bind); err != nil {
		return err
	}
	if c.Declare, err = parseProbeDeclaration(o.declare); err != nil {
		return err
	}
	if o.dialect == wire.DialectDraft03.String() {
		c.Dialect = wire.DialectDraft03
	} else if o.dialect != wire.DialectRFC9868.String() {
		return fmt.Errorf("--dialect %q: give rfc9868 or draft-03", o.dialect)
	}
	for _, s := range o.magicTypes {
		switch n, err := strconv.ParseUint(s, 10, 16); {
		case s == "none":
			c.MagicTypes = append(c.MagicTypes, endpoint.NoMagic)
		case err != nil:
			return fmt.Errorf("--magic-type %q: give 0 to 65535, or none", s)
		default:
			c.MagicTypes = append(c.MagicTypes, int(n))
		}
	}
	for _, s := range o.options {
		kindText, dataText, _ := strings.Cut(s, ":")
		kind, badKind := strconv.ParseUint(kindText, 10, 8)
		data, badData := hex.DecodeString(dataText)
		if badKind != nil || badData != nil {
			return fmt.Errorf("--option %q: write a kind up to 255 and its data in hex, such as 4:05dc", s)
		}
		c.Options = append(c.Options, wire.Option{Kind: uint8(kind), Data: data})
	}
	return c.Check()
}

func parseProbeBind(s string) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddr(s); err == nil || s == "" {
		return netip.AddrPortFrom(addr.Unmap(), 0), nil
	}
	if port, err := strconv.ParseUint(strings.TrimPrefix(s, ":"), 10, 16); err == nil {
		return netip.AddrPortFrom(netip.Addr{}, uint16(port)), nil
	}
	bind, err := netip.ParseAddrPort(s)
	if err != nil {
		return bind, fmt.Errorf("--bind %q: write ADDR, ADDR:PORT or :PORT", s)
	}
	return netip.AddrPortFrom(bind.Addr().Unmap(), bind.Port()), nil
}

// parseProbeDeclaration reads a cookie as hex, a whole number as one, and the rest as text.
func parseProbeDeclaration(pairs []string) (map[any]any, error) {
	declaration := map[any]any{}
	for _, pair := range pairs {
		key, value, ok := strings.Cut(strings.ToValidUTF8(pair, "\uFFFD"), "=")
		if !ok || key == "" {
			return nil, fmt.Errorf("--declare %q: write KEY=VALUE", pair)
		}
		declaration[key] = value
		if key == "cookie" || key == "token" {
			cookie, err := hex.DecodeString(value)
			if err != nil {
				return nil, fmt.Errorf("--declare %q: write the cookie in hex", pair)
			}
			declaration[key] = cookie
		} else if n, err := strconv.ParseUint(value, 10, 64); err == nil {
			declaration[key] = n
		}
	}
	return declaration, nil
}
