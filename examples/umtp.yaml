# A UMTP multicast tunnel to one partner, which may not reach the site-local groups.
version: 1
default: drop

bindings: # a UMTP trailer has no magic number, so its port must be named
  - {port: 9000, class: umtp}

rules:
  - name: local-groups
    match:
      umtp_command: [data, join_group, join_rtp_group]
      umtp_group: 239.255.0.0/16
    action: drop

  - name: to-partner
    match: {class: umtp, from: inside, dst: 198.51.100.9}
    action: pass

  - name: from-partner
    match: {class: umtp, from: outside, src: 198.51.100.9}
    action: pass
