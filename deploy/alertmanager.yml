route:
  receiver: desk
  group_by: [alertname, symbol, rule]
  group_wait: 5s
  group_interval: 1m

receivers:
  # Add slack_configs, pagerduty_configs or webhook_configs. Until then, see localhost:9093.
  - name: desk

inhibit_rules:
  - source_matchers: [alertname = VolmonDisconnected]
    target_matchers: [alertname = VolmonNoTicks]
    equal: [instance]
