# The appliance on capture files. It needs no root, NIC or hugepages:
#
#   classifier gen examples/in.pcap
#   classifier run --config examples/config-pcap.yaml --exit-on-eof
#
# Paths are relative to this file.
hugepages: off

ports:
  - {name: lan, zone: inside, peer: wan, device: "net_pcap0,rx_pcap=in.pcap"}
  - {name: wan, zone: outside, peer: lan, device: "net_pcap1,tx_pcap=out.pcap"}

ruleset: firewall.yaml
max_flows: 100_000
