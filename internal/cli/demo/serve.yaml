# The ruleset of `classifier demo --serve`: a stateful firewall in front of an
# office and of 192.0.2.10, which serves DNS, QUIC, voice and a game.
version: 1
default: drop
sets:
  blocked: {}
bindings:
  - {port: 9000, class: umtp}
rules:
  - {name: blocked, match: {src_set: blocked}, action: drop}
  - {name: bad-options, match: {option_status: [bad-checksum, malformed]}, action: drop}
  - {name: private-groups, match: {umtp_group: 239.255.0.0/16}, action: drop}
  - {name: no-bittorrent, match: {app: bittorrent}, action: drop}

  # Flows that have passed a packet each way.
  - {name: confirmed, match: {state: confirmed}, action: pass}
  - {name: outbound, match: {from: inside}, action: pass}

  # What strangers may begin. The game has a protocol of its own, so its port is open to all.
  - {name: dns, match: {dst_port: 53, app: dns}, action: pass}
  - {name: web, match: {dst_port: 443, app: quic}, action: pass}
  - {name: voice, match: {dst_port: 10000}, action: pass}
  - {name: game, match: {dst_port: 27015}, action: pass}
  - {name: gue-gateway, match: {dst_port: 6080, magic_type: 6080}, action: pass}
