# An office edge that allows protocols, not ports: a tunnel on port 53 or 443 is
# not DNS or QUIC, and gets no flow.
version: 1
default: drop
checksums: drop
timeouts: {unconfirmed: 10s, confirmed: 5m}

rules:
  # Above "established", so that it also cuts flows that are already live.
  - name: blocklist
    match: {src: [203.0.113.0/24, "2001:db8:bad::/48"]}
    action: drop

  # Media has no signature of its own. It passes here because it shares the
  # 5-tuple on which STUN made a flow.
  - name: established
    match: {state: established}
    action: pass

  - name: resolvers
    match: {from: inside, class: dns, dst: [198.51.100.53, "2001:db8:53::53"], dst_port: 53}
    action: pass

  - name: web
    match: {from: inside, app: quic, dst_port: 443}
    action: pass

  - name: calls
    match: {from: inside, class: [stun, dtls]}
    action: pass

  - name: time
    match: {from: inside, dst_port: 123}
    action: pass

  - name: vpn-gateway
    match: {from: outside, class: wireguard, dst: 192.0.2.10, dst_port: 51820}
    action: pass
