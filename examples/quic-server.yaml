# A QUIC server for example.com at 192.0.2.10. docs/servers.md explains each choice.
version: 1
default: drop
strict_flows: true
timeouts: {unconfirmed: 5s}

sets:
  blocked: {} # for `classifier ctl set add` and `classifier ctl set load`

rules:
  - name: blocked
    match: {from: outside, src_set: blocked, protocol: any}
    action: drop

  - name: outbound
    match: {from: inside}
    action: pass

  # 100 Mbit/s towards the server for each connection. Downloads are not limited.
  - name: connections
    match: {state: confirmed, dst: &server [192.0.2.10, "2001:db8:1::10"], dst_port: 443}
    action: pass
    police: {bytes_per_second: 12_500_000, per: flow}

  - name: replies
    match: {state: confirmed}
    action: pass

  # Any other response was never asked for.
  - name: reflections
    match: {message: response}
    action: drop

  # A hello that asks for another name, or for none, never reaches the server.
  - name: handshakes
    match: {dst: *server, dst_port: 443, server_name: [example.com, "*.example.com"]}
    action: pass
    police: {packets_per_second: 100, burst: 1s, per: src}

  # A client whose address or port has changed goes on without a hello. Its packets
  # have a short header, whose first bit is 0. `app: quic` would miss the clients that
  # also clear the second bit (RFC 9287). Noise can look the same, so all share one limit.
  - name: moved
    match: {dst: *server, dst_port: 443, length: 21-1500, payload: {offset: 0, value: "00", mask: "80"}}
    action: pass
    police: {packets_per_second: 2000}
