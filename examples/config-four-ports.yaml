# Ports for rules that forward, mirror or balance.
ports:
  - {name: lan, zone: inside, peer: wan, device: eth1}
  - {name: wan, zone: outside, peer: lan, device: eth2}
  # Peers need not be mutual: only a rule sends to dmz, and its replies leave by wan.
  - {name: dmz, zone: inside, peer: wan, device: eth3}
  # A port with no peer sends nothing, so a mirror port is its own peer.
  - {name: tap, peer: tap, device: eth4}

ruleset: forward.yaml
