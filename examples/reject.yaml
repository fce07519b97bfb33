# reject drops a datagram and tells its sender, who need not wait for a timeout.
# A SPUD sender gets the warning and the URL, a PLUS sender a reset, and any
# other an ICMP "administratively prohibited".
version: 1
default: drop
strict_flows: true

generated: # the defaults
  packets_per_second: 10000
  reject_to: [inside] # outside addresses may be forged, so they get no answer

rules:
  - name: replies
    match: {state: confirmed}
    action: pass

  - name: approved
    match: {from: inside, dst: [198.51.100.0/24, "2001:db8:2::/48"]}
    action: pass

  - name: not-approved
    match: {from: inside}
    action: reject
    url: https://example.com/network-policy
    warning:
      "*": This destination is not approved.
      de: Dieses Ziel ist nicht freigegeben.
