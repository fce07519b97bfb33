# Two NIC ports as a filtering wire. Bind them to vfio-pci and reserve hugepages
# first; `classifier doctor` says what is missing.
lcores: [2, 3] # on the NIC's NUMA node, and best isolated
hugepages: on
idle: spin     # the lowest latency, at the price of two busy CPUs

ports:
  - {name: lan, zone: inside, peer: wan, device: "0000:3b:00.0"}
  - {name: wan, zone: outside, peer: lan, device: "0000:3b:00.1"}

link_follows_peer: true # a lost link takes the other down, so routers fail over

ruleset: firewall.yaml
max_flows: 4_000_000
max_flows_per_source: 20_000

state_dir: /var/lib/classifier # the API's token is made here
api: {listen: "127.0.0.1:8080"}
