# mirror sends a copy to a port, here for an intrusion detector. It goes with
# any action. The ports are those of config-four-ports.yaml.
version: 1
default: pass

rules:
  - name: stray-tunnels
    match: {from: outside, app: [vxlan, geneve, gre-udp, gtp-u]}
    action: drop
    mirror: tap

  - name: watch-dns
    match: {app: dns}
    action: pass
    mirror: tap
