# A stateful firewall: inside hosts may start any UDP flow, and only the replies
# come back in. For SPUD and PLUS a reply must also carry the right tube ID or
# Indicator, so one that is forged from off the path is dropped.
version: 1
default: drop
non_udp: pass # ARP, ND, ICMP and TCP go through unfiltered

rules:
  - name: replies
    match: {state: established}
    action: pass

  - name: outbound
    match: {from: inside}
    action: pass
