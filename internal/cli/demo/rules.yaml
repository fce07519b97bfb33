# The demo's ruleset: a stateful firewall.
version: 1
default: drop
bindings:
  - {port: 9000, class: umtp}
rules:
  - name: bad-options
    match: {option_status: [bad-checksum, malformed]}
    action: drop
  - name: private-groups
    match: {umtp_group: 239.255.0.0/16}
    action: drop
  - name: replies
    match: {state: established}
    action: pass
  - name: outbound
    match: {from: inside}
    action: pass
  - name: gue-gateway
    match: {dst_port: 6080, magic_type: 6080}
    action: pass
