# Every key that the first release had. Their fingerprints must stay as they were.
version: 1
default: drop
bindings: [{port: 9000, class: umtp}]
signatures: [{name: ntp, value: ff}]
rules:
  - match: {from: inside, state: established, vlan: [1, 5-9], src: [10.0.0.0/8, "2001:db8::/32"], src_port: 53}
    action: forward
    to: lan
    mirror: tap
    dscp: af41
    log: true
  - match: {state: [new, established], dst: [192.0.2.1, 192.0.2.0], dst_port: [3, 1-2], class: [udp, ntp, quic]}
    action: reject
    url: https://example.com/
    warning: closed
  - match: {state: new, magic_type: 6080, option_kind: [4, 9], option_status: ok}
    action: balance
    next_hops: [{port: lan, mac: "02:00:00:00:00:02", weight: 3}, {port: lan, mac: "02:00:00:00:00:01"}]
  - match: {spud_command: [open, ack], spud_declaration: path}
    action: pass
    police: {packets_per_second: 10, bytes_per_second: 20, burst: 1s, per: flow}
  - {name: plus, match: {plus_role: responder}, action: pass, police: {packets_per_second: 5}}
  - {match: {umtp_command: [data, probe], umtp_group: 239.0.0.0/8}, action: drop, log: {every: 7}}
