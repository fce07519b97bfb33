# Prometheus alert rules. They expect the scrape job to be named "classifier".
groups:
  - name: classifier
    rules:
      - alert: ClassifierDown
        expr: up{job="classifier"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes; if it has stopped, nothing crosses it."

      - alert: ClassifierLcoreStalled
        expr: classifier_lcore_stalled == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Lcore {{ $labels.lcore }} of {{ $labels.instance }} has stopped polling: see what else runs on its CPU."

      - alert: ClassifierPortFailed
        expr: classifier_port_failed == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The device of port {{ $labels.port }} on {{ $labels.instance }} was reset, removed or set down, and is not back: classifier ctl status says which."

      - alert: ClassifierFramesTooLarge
        expr: rate(classifier_port_tx_too_large_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} drops frames that are over its MTU: the log gives the size to raise it to."

      - alert: ClassifierLinkDown
        expr: classifier_port_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The link of port {{ $labels.port }} on {{ $labels.instance }} is down."

      - alert: ClassifierLinkFlapping
        expr: increase(classifier_port_link_changes_total[10m]) > 4
        labels: {severity: warning}
        annotations:
          summary: "The link of port {{ $labels.port }} on {{ $labels.instance }} keeps going up and down."

      - alert: ClassifierMissingPackets
        expr: >-
          (rate(classifier_port_rx_missed_total[5m]) + rate(classifier_port_rx_no_mbuf_total[5m]))
          > 0.001 * rate(classifier_port_rx_packets_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} loses over 0.1% of packets unread: add lcores, descriptors or mbufs."

      - alert: ClassifierTransmitFull
        expr: rate(classifier_drops_total{reason="tx-full"}[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops packets that passed, because a link cannot take them."

      - alert: ClassifierLcoreBusy
        expr: rate(classifier_lcore_busy_seconds_total[5m]) > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Lcore {{ $labels.lcore }} of {{ $labels.instance }} is over 90% busy: add lcores."

      - alert: ClassifierFlowTableNearlyFull
        expr: >-
          classifier_lcore_flows / classifier_lcore_flows_limit > 0.9
          or on (instance) classifier_flows / classifier_flows_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The flow table {{ with $labels.lcore }}of lcore {{ . }} {{ end }}on {{ $labels.instance }} is over 90% full: raise max_flows, or look for a flood."

      - alert: ClassifierHelloBudgetSpent
        expr: rate(classifier_drops_total{reason="hello-budget"}[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} drops new QUIC connections, because it cannot read their hellos as fast as they come: limit Initials by source, or free a CPU."

      - alert: ClassifierHellosSkipped
        expr: >-
          rate(classifier_quic_hellos_total{result="skipped"}[5m])
          > ignoring (result) 0.01 * rate(classifier_quic_hellos_total{result="read"}[5m])
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} passes QUIC connections without reading their hellos, so their flows have no server name."

      - alert: ClassifierSetUnhealthy
        expr: classifier_set_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The set {{ $labels.set }} on {{ $labels.instance }} is not stored, or not in step with the fleet: classifier ctl set list says why."

      - alert: ClassifierRefusingFlows
        expr: >-
          rate(classifier_drops_total{reason="table-full"}[5m])
          + ignoring (reason) rate(classifier_untracked_packets_total[5m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no room for new flows: raise max_flows."

      - alert: ClassifierChangeUndone
        expr: increase(classifier_ruleset_changes_total{result="undone"}[15m]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} undid a ruleset change that was not confirmed."

      - alert: ClassifierRulesetFileInvalid
        expr: classifier_ruleset_file_valid == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its ruleset file and runs older rules: run classifier check on it."

      - alert: ClassifierLosingFlowRecords
        expr: rate(classifier_lost_flow_records_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not exporting every flow record."

      - alert: ClassifierEtcdUnreachable
        expr: classifier_fleet_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach etcd; it forwards with its last ruleset."

      - alert: ClassifierRefusedFleetRuleset
        expr: classifier_fleet_refused == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused the fleet's ruleset: classifier ctl fleet says why."
