# One port replays a capture for ever, as fast as one CPU can take it.
ports:
  - {name: lan, zone: inside, peer: wan, device: "net_pcap0,rx_pcap=/tmp/traffic.pcap,infinite_rx=1"}
  - {name: wan, zone: outside, peer: lan, device: "net_null0,no-rx=1"}
ruleset: rules.yaml # the package's own
max_flows: 100000
state_dir: /var/lib/classifier
# Compose publishes this port on the host's loopback only.
api: {listen: "0.0.0.0:8080", allow_plaintext: true}
