# Inside hosts may start any UDP flow, and only replies come back in.
# `systemctl reload classifier` applies a change and keeps the flows.
version: 1
default: drop

# A flow belongs to its VLAN and its pair of ports. Set this to false if replies
# can come back over another pair of ports than the one that the request took.
strict_flows: true

# TCP, ping and all else that is not UDP go through unfiltered. On a link that
# carries only UDP, write `essential` here: it passes only ARP, neighbour
# discovery, link control, and the ICMP errors that path MTU discovery needs.
non_udp: pass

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

  # A TFTP server answers from a new port. To allow that, uncomment this rule.
  # - {name: tftp, match: {from: inside, app: tftp, dst_port: 69}, action: pass, replies: any-port}

  # To let inside hosts find outside devices by SSDP and mDNS, uncomment these rules.
  # - {name: discovery, match: {from: inside, app: [ssdp, mdns], dst: [224.0.0.0/4, "ff00::/8"]}, action: pass, replies: any-host}
  # - {name: mdns-answers, match: {from: outside, app: mdns, message: response, dst: [224.0.0.251, "ff02::fb"]}, action: pass}

  - name: outbound
    match: {from: inside}
    action: pass
