# The configuration of classifier.service. Name your own ports and CPUs, then run
#   classifier doctor --config /etc/classifier/classifier.yaml
# /usr/share/doc/classifier/docs/configuration.md has every key.

lcores: [1] # the CPUs that poll
hugepages: auto

# A device is a PCI address, a kernel interface such as eth1, or a DPDK virtual device.
ports:
  - {name: lan, zone: inside, peer: wan, device: "0000:3b:00.0"}
  - {name: wan, zone: outside, peer: lan, device: "0000:3b:00.1"}

# Uncomment this so that a lost link takes the other down, and the routers on both sides fail over.
# link_follows_peer: true

ruleset: rules.yaml
max_flows: 1000000

# The only folder that the service may write to. It keeps flows across a restart, and the API's token.
state_dir: /var/lib/classifier

api: {listen: "127.0.0.1:8080"}

# ipfix: {collector: "192.0.2.10:4739"}
