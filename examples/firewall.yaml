# A stateful firewall: inside hosts may start any UDP flow, and only the replies
# come back in. For SPUD and PLUS a reply must also carry the right tube ID or
# Indicator, so one that is forged from off the path is dropped.
version: 1
default: drop
strict_flows: true # a flow belongs to its VLAN and ports, and each end to its zone
non_udp: pass      # ARP, ND, ICMP and TCP go through unfiltered

rules:
  - name: replies
    match: {state: confirmed}
    action: pass

  # A client asks by broadcast or multicast, so its answer belongs to no flow.
  # Remove these two rules if your DHCP server is inside.
  - name: dhcp-answers
    match: {from: outside, app: dhcp, message: response, src_port: 67, dst_port: 68}
    action: pass

  - name: dhcpv6-answers
    match: {from: outside, app: dhcpv6, message: response, dst: "fe80::/10", dst_port: 546}
    action: pass

  # An answered look-up need not hold its place in the flow table for two minutes.
  - name: dns
    match: {from: inside, app: dns, dst_port: 53}
    action: pass
    timeout: 10s

  # A TFTP server answers from a new port.
  - name: tftp
    match: {from: inside, app: tftp, dst_port: 69}
    action: pass
    replies: any-port

  - name: outbound
    match: {from: inside}
    action: pass
