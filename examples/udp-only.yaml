# A link that carries UDP and almost nothing else, such as one to cameras or phones.
version: 1
default: drop
strict_flows: true

# This passes ARP, neighbour discovery and link control. It also passes ICMP errors
# about a live UDP flow, so path MTU discovery works. It drops all the rest.
non_udp: essential

sets:
  managers: {addresses: [198.51.100.0/28]}

rules:
  - name: replies
    match: {state: confirmed}
    action: pass

  - name: outbound
    match: {from: inside}
    action: pass

  # Other protocols have no flows, so each direction needs a rule. If you pass TCP,
  # pass ICMP with it: `essential` knows nothing of TCP's path MTU discovery.
  - name: from-managers
    match: {from: outside, src_set: managers, protocol: [tcp, icmp]}
    action: pass

  - name: to-managers
    match: {from: inside, dst_set: managers, protocol: [tcp, icmp]}
    action: pass
