# dscp marks what passes, for the queues of the routers further on. It keeps the
# ECN bits.
version: 1
default: pass
strict_flows: true # a flow belongs to its VLAN

rules:
  - name: voice
    match: {from: inside, vlan: 20, dst_port: 16384-32767}
    action: pass
    dscp: ef
    police: {bytes_per_second: 16_000, per: flow} # or one call could fill the fast queue

  - name: call-setup
    match: {from: inside, app: [stun, dtls]}
    action: pass
    dscp: af41

  - name: clear-outside-marks
    match: {from: outside}
    action: pass
    dscp: 0
