# Two kernel interfaces as a filtering wire, for a machine with no spare NIC.
# It needs root, and is slower than a PCI device.
ports:
  - {name: lan, zone: inside, peer: wan, device: eth1}
  - {name: wan, zone: outside, peer: lan, device: eth2}

ruleset: firewall.yaml

state_dir: /var/lib/classifier
api: {listen: "127.0.0.1:8080"}
