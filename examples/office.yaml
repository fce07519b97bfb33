# An office edge that allows protocols, not ports. On port 53 every packet must be
# DNS. Any other flow must begin with an allowed protocol, and may carry any bytes
# once it has been answered. This keeps out programs that only borrow a port, but
# not someone who sets out to imitate a protocol. The DHCP server is inside.
version: 1
default: drop
strict_flows: true
checksums: drop
timeouts: {unconfirmed: 10s, confirmed: 5m}

sets:
  blocked: {addresses: [203.0.113.0/24, "2001:db8:bad::/48"]}
  resolvers: {addresses: [198.51.100.53, "2001:db8:53::53"]}

rules:
  # These stand above "replies", so they also cut flows that are already live.
  # Without `protocol: any`, TCP and ping would still get through.
  - name: from-blocked
    match: {src_set: blocked, protocol: any}
    action: drop

  - name: to-blocked
    match: {dst_set: blocked, protocol: any}
    action: drop

  # A browser then tries TCP, where this ruleset does not see the name.
  - name: barred-sites
    match: {from: inside, server_name: [barred.example, "*.barred.example"]}
    action: drop

  # Port 53 is settled here, packet by packet. Below "replies", one real query
  # would open its socket to any bytes.
  - name: dns-queries
    match: {from: inside, app: dns, message: request, dst_set: resolvers, dst_port: 53}
    action: pass
    timeout: 10s

  - name: dns-answers
    match: {from: outside, state: confirmed, app: dns, message: response, src_port: 53}
    action: pass

  - name: other-to-53
    match: {dst_port: 53}
    action: drop

  - name: other-from-53
    match: {src_port: 53}
    action: drop

  # A call's media passes here, on the flow that STUN began.
  - name: replies
    match: {state: confirmed}
    action: pass

  # This keeps a connection whose port changes, unless the client clears QUIC's
  # fixed bit (RFC 9287). To keep those too, write `app: [quic, unknown]`, which
  # also lets unknown protocols use port 443.
  - name: web
    match: {from: inside, app: quic, dst_port: 443}
    action: pass

  - name: calls
    match: {from: inside, app: [stun, dtls]}
    action: pass

  - name: time
    match: {from: inside, app: ntp, dst_port: 123}
    action: pass
    timeout: 10s

  - name: vpn-gateway
    match: {from: outside, app: wireguard, dst: 192.0.2.10, dst_port: 51820}
    action: pass
