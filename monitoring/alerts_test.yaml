# promtool test rules monitoring/alerts_test.yaml
# The instance "bad" is just past every threshold, and "good" just short of it.
# "evenly-full" is near max_flows, though none of its lcores is near its own limit.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="bad", job="classifier"}', values: 0x30}
      - {series: 'up{instance="good", job="classifier"}', values: 1x30}
      - {series: 'classifier_lcore_stalled{instance="bad", lcore="0"}', values: 1x30}
      - {series: 'classifier_lcore_stalled{instance="good", lcore="0"}', values: 0x19 1 0x10}
      - {series: 'classifier_port_failed{instance="bad", port="wan"}', values: 1x30}
      - {series: 'classifier_port_failed{instance="good", port="wan"}', values: 0x19 1 0x10}
      - {series: 'classifier_port_tx_too_large_total{instance="bad", port="wan"}', values: 0+1x30}
      - {series: 'classifier_port_tx_too_large_total{instance="good", port="wan"}', values: 0x17 3x12}
      - {series: 'classifier_port_link_up{instance="bad", port="wan"}', values: 0x30}
      - {series: 'classifier_port_link_up{instance="good", port="wan"}', values: 1x19 0 1x10}
      - {series: 'classifier_port_link_changes_total{instance="bad", port="wan"}', values: 0+1x30}
      - {series: 'classifier_port_link_changes_total{instance="good", port="wan"}', values: 0x15 2x15}
      - {series: 'classifier_port_rx_packets_total{instance="bad", port="wan"}', values: 0+100000x30}
      - {series: 'classifier_port_rx_packets_total{instance="good", port="wan"}', values: 0+100000x30}
      - {series: 'classifier_port_rx_missed_total{instance="bad", port="wan"}', values: 0+60x30}
      - {series: 'classifier_port_rx_missed_total{instance="good", port="wan"}', values: 0+45x30}
      - {series: 'classifier_port_rx_no_mbuf_total{instance="bad", port="wan"}', values: 0+60x30}
      - {series: 'classifier_port_rx_no_mbuf_total{instance="good", port="wan"}', values: 0+45x30}
      - {series: 'classifier_drops_total{instance="bad", reason="tx-full"}', values: 0+70x30}
      - {series: 'classifier_drops_total{instance="good", reason="tx-full"}', values: 0+50x30}
      - {series: 'classifier_drops_total{instance="bad", reason="table-full"}', values: 0x30}
      - {series: 'classifier_drops_total{instance="good", reason="table-full"}', values: 0x30}
      - {series: 'classifier_untracked_packets_total{instance="bad"}', values: 0+1x30}
      - {series: 'classifier_untracked_packets_total{instance="good"}', values: 0x30}
      - {series: 'classifier_lcore_busy_seconds_total{instance="bad", lcore="0"}', values: 0+56x30}
      - {series: 'classifier_lcore_busy_seconds_total{instance="good", lcore="0"}', values: 0+52x30}
      - {series: 'classifier_lcore_flows{instance="bad", lcore="0"}', values: 91x30}
      - {series: 'classifier_lcore_flows{instance="good", lcore="0"}', values: 89x30}
      - {series: 'classifier_lcore_flows_limit{instance="bad", lcore="0"}', values: 100x30}
      - {series: 'classifier_lcore_flows_limit{instance="good", lcore="0"}', values: 100x30}
      - {series: 'classifier_ruleset_changes_total{instance="bad", result="undone"}', values: 0x15 1x15}
      - {series: 'classifier_ruleset_changes_total{instance="good", result="undone"}', values: 0 1x30}
      - {series: 'classifier_ruleset_file_valid{instance="bad"}', values: 0x30}
      - {series: 'classifier_ruleset_file_valid{instance="good"}', values: 1x30}
      - {series: 'classifier_lost_flow_records_total{instance="bad"}', values: 0+1x30}
      - {series: 'classifier_lost_flow_records_total{instance="good"}', values: 5x30}
      - {series: 'classifier_fleet_connected{instance="bad"}', values: 0x30}
      - {series: 'classifier_fleet_connected{instance="good"}', values: 1x17 0x2 1x10}
      - {series: 'classifier_fleet_refused{instance="bad"}', values: 1x30}
      - {series: 'classifier_fleet_refused{instance="good"}', values: 0x30}
      - {series: 'classifier_flows{instance="evenly-full"}', values: 91x30}
      - {series: 'classifier_flows{instance="good"}', values: 89x30}
      - {series: 'classifier_flows_limit{instance="evenly-full"}', values: 100x30}
      - {series: 'classifier_flows_limit{instance="good"}', values: 100x30}
      - {series: 'classifier_drops_total{instance="bad", reason="hello-budget"}', values: 0+1x30}
      - {series: 'classifier_drops_total{instance="good", reason="hello-budget"}', values: 7x30}
      - {series: 'classifier_quic_hellos_total{instance="bad", result="read"}', values: 0+1000x30}
      - {series: 'classifier_quic_hellos_total{instance="good", result="read"}', values: 0+1000x30}
      - {series: 'classifier_quic_hellos_total{instance="bad", result="skipped"}', values: 0+11x30}
      - {series: 'classifier_quic_hellos_total{instance="good", result="skipped"}', values: 0+9x30}
      - {series: 'classifier_set_healthy{instance="bad", set="feed"}', values: 0x30}
      - {series: 'classifier_set_healthy{instance="good", set="feed"}', values: 1x17 0x2 1x10}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="ClassifierDown", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierLcoreStalled", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierPortFailed", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierFramesTooLarge", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierLinkDown", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierLinkFlapping", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierMissingPackets", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierTransmitFull", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierLcoreBusy", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierFlowTableNearlyFull", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierRefusingFlows", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierChangeUndone", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierRulesetFileInvalid", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierLosingFlowRecords", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierEtcdUnreachable", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierRefusedFleetRuleset", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierFlowTableNearlyFull", instance="evenly-full"}', value: 1}
          - {labels: '{alertname="ClassifierHelloBudgetSpent", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierHellosSkipped", instance="bad"}', value: 1}
          - {labels: '{alertname="ClassifierSetUnhealthy", instance="bad"}', value: 1}
    alert_rule_test:
      - alertname: ClassifierLinkDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad, port: wan}
            exp_annotations: {summary: The link of port wan on bad is down.}
