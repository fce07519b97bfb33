# balance spreads flows over backends that all hold the service's address, by
# setting the destination MAC. It hashes the PLUS token or the SPUD tube ID where
# there is one, so such a client keeps its backend when its own address changes.
version: 1
default: drop

rules:
  # No `state` here, and no rule for replies above: every packet of a flow
  # needs its MAC set, not only the first.
  - name: service
    match: {from: outside, dst: [192.0.2.80, "2001:db8::80"], dst_port: 1402}
    action: balance
    next_hops:
      - {port: lan, mac: "02:00:00:00:00:01"}
      - {port: lan, mac: "02:00:00:00:00:02"}
      - {port: lan, mac: "02:00:00:00:00:03", weight: 2} # takes half

  - name: replies
    match: {from: inside, state: confirmed}
    action: pass
