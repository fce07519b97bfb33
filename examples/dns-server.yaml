# An authoritative DNS server for example.com at 192.0.2.10. docs/servers.md explains
# each choice. It bans nobody, because the source of a query is easily forged.
version: 1
default: drop
strict_flows: true

sets:
  blocked: {} # for `classifier ctl set add` and `classifier ctl set load`
  resolvers: {addresses: [198.51.100.0/28]} # the large ones, which need a higher limit

rules:
  - name: blocked
    match: {from: outside, src_set: blocked, protocol: any}
    action: drop

  - name: outbound
    match: {from: inside}
    action: pass
    timeout: 10s

  # ANY has the largest answers, so those who use a server as an amplifier ask for it.
  - name: any-queries
    match:
      <<: &query
        dst: &server [192.0.2.10, "2001:db8:1::10"]
        dst_port: 53
        app: dns
        message: request
        dns_name: [example.com, "*.example.com"] # list every zone that you serve
      dns_type: any
    action: pass
    police: {packets_per_second: 20, burst: 1s}
    timeout: 2s

  - name: large-resolvers
    match: {<<: *query, src_set: resolvers}
    action: pass
    police: {packets_per_second: 5000, burst: 1s, per: src}
    timeout: 2s

  - name: queries
    match: *query
    action: pass
    police: {packets_per_second: 200, burst: 1s, per: src, prefix: {ipv4: 24, ipv6: 56}}
    timeout: 2s

  # This stands above "replies", or one answered query would open its socket to any bytes.
  - name: not-a-query
    match: {dst: *server, dst_port: 53}
    action: drop

  - name: replies
    match: {state: confirmed}
    action: pass
