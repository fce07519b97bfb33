# A SPUD path element that tells both ends of each running tube about itself.
# SPUDlib's sample client crashes on any path declaration, so do not use this with it.
version: 1
default: drop
strict_flows: true
timeouts: {confirmed: 90s} # declared as inactivity-timer

bindings: # on this port, the magic that SPUD and PLUS share always means SPUD
  - {port: 1402, class: spud}

spud:
  inactivity_timer: true # the default
  rates: true            # max-byte-rate and max-packet-rate, from the rule's policer
  ecn: true              # on a CE mark, or a packet over the policer's limit
  icmp: true             # copy ICMP errors into the tube that they quote
  cookie_key: cookie     # "token" for endpoints built on SPUDlib
  ipaddr: [192.0.2.254, "2001:db8::fe"]
  mtu: 1400
  latency: 2ms
  ttl: 64
  description: Campus edge
  version: "2.1"
  url: https://example.com/network-policy
  warning: Tubes are limited to 20 Mbit/s.

rules:
  - name: tubes
    match: {class: spud, state: established} # only "open" below can begin one
    action: pass
    police: {bytes_per_second: 2_500_000, packets_per_second: 5000, per: flow}

  - name: open
    match: {from: inside, spud_command: open}
    action: pass
