# A game server at 192.0.2.10, port 27015. docs/servers.md explains each choice.
version: 1
default: drop
strict_flows: true
timeouts: {unconfirmed: 5s}

sets:
  blocked: {} # for `classifier ctl set add` and `classifier ctl set load`
  banned: {}  # the rule "joining" fills this
  friends: {addresses: [198.51.100.0/28]}

rules:
  - name: blocked
    match: {from: outside, src_set: blocked, protocol: any}
    action: drop

  - name: outbound
    match: {from: inside}
    action: pass

  # Server browsers share one limit, so a flood of queries cannot slow the game.
  - name: queries
    match: {dst: &server [192.0.2.10, "2001:db8:1::10"], dst_port: 27015, app: a2s, message: request}
    action: pass
    police: {packets_per_second: 1000}
    timeout: 5s

  - name: players
    match: {state: confirmed, dst: *server, dst_port: 27015}
    action: pass
    police: {packets_per_second: 300, burst: 1s, per: flow}

  # These are the answers to the server's own DNS and NTP requests, for example.
  - name: replies
    match: {state: confirmed}
    action: pass

  # Any other response was never asked for.
  - name: reflections
    match: {message: response}
    action: drop

  # A forger can get any address banned. So this rule stands below "players", where
  # it cannot end a game in progress, and it spares the addresses that you depend on.
  - name: banned
    match: {src_set: banned}
    unless: {src_set: friends}
    action: drop

  - name: joining
    match: {dst: *server, dst_port: 27015}
    action: pass
    police: {packets_per_second: 50, burst: 1s, per: src, ban: {set: banned, for: 1m}}
