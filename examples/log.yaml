# log writes a line for a packet. It is rate-limited, so it is safe under a flood.
version: 1
default: drop

rules:
  - name: established
    match: {state: established}
    action: pass

  - name: new-tunnels # a line for each new flow, since the rule above takes the rest
    match: {from: inside, class: wireguard}
    action: pass
    log: true

  - name: outbound
    match: {from: inside}
    action: pass

  - name: unsolicited # the default cannot log, so a last rule stands in for it
    action: drop
    log: {every: 1000}
