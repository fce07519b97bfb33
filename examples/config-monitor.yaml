# Watch a switch's mirror port, and export its flows. With no peer, the port
# sends nothing.
ports:
  - {name: span, device: eth1}

ruleset: pass-all.yaml
when_full: pass

ipfix: {collector: "192.0.2.20:4739"}
state_dir: /var/lib/classifier
api: {listen: "127.0.0.1:8080"}
