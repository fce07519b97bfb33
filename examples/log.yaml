# log writes a line for a packet. It is rate-limited, so it is safe under a flood.
version: 1
default: drop
strict_flows: true

rules:
  - name: replies
    match: {state: confirmed}
    action: pass

  - name: new-tunnels # one line for each flow
    match: {from: inside, state: new, app: wireguard}
    action: pass
    log: true

  - name: outbound
    match: {from: inside}
    action: pass

  - name: unsolicited # the default cannot log, so a last rule stands in for it
    action: drop
    log: {every: 1000}
