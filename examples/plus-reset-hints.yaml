# A PLUS firewall that tells both ends when it forgets an idle association, so
# that they start a new one at once.
version: 1
default: drop
strict_flows: true
timeouts: {unconfirmed: 10s, confirmed: 1m, closing: 2s}
plus: {reset_hints: true}

rules:
  - name: associations
    match: {class: plus, state: confirmed}
    action: pass

  - name: initiate
    match: {from: inside, plus_role: initiator}
    action: pass
