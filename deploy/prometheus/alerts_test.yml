# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy daemon raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="streamdp", instance="a"}', values: 1+0x60}
      - {series: 'streamdp_ready{job="streamdp", instance="a"}', values: 1+0x60}
      - {series: 'streamdp_ready{job="streamdp", instance="draining"}', values: 0+0x60}
      - {series: 'streamdp_load{job="streamdp", instance="a"}', values: 0.6+0x60}
      - {series: 'streamdp_final_latency_seconds_bucket{job="streamdp", instance="a", pace="live", le="0.5"}', values: 0+97x60}
      - {series: 'streamdp_final_latency_seconds_bucket{job="streamdp", instance="a", pace="live", le="1.0"}', values: 0+100x60}
      - {series: 'streamdp_final_latency_seconds_bucket{job="streamdp", instance="a", pace="live", le="+Inf"}', values: 0+100x60}
      - {series: 'streamdp_refusals_total{job="streamdp", instance="a", code="overloaded"}', values: 0+0x56 9+0x3}
      - {series: 'streamdp_refusals_total{job="streamdp", instance="a", code="unauthorized"}', values: 0+5x60}
      - {series: 'streamdp_worker_restarts_total{job="streamdp", instance="a"}', values: 3+0x60}
      - {series: 'streamdp_errors_total{job="streamdp", instance="a", code="bad_input"}', values: 0+5x60}
      - {series: 'streamdp_word_confidence_sum{job="streamdp", instance="a"}', values: 0+70x60}
      - {series: 'streamdp_word_confidence_count{job="streamdp", instance="a"}', values: 0+100x60}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 60m, exp_samples: []}

  - name: every kind of trouble raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="streamdp", instance="b"}', values: 0+0x60}
      - {series: 'streamdp_ready{job="streamdp", instance="a"}', values: 0+0x60}
      - {series: 'streamdp_load{job="streamdp", instance="a"}', values: 0.85+0x60}
      - {series: 'streamdp_final_latency_seconds_bucket{job="streamdp", instance="a", pace="live", le="0.5"}', values: 0+90x60}
      - {series: 'streamdp_final_latency_seconds_bucket{job="streamdp", instance="a", pace="live", le="1.0"}', values: 0+100x60}
      - {series: 'streamdp_final_latency_seconds_bucket{job="streamdp", instance="a", pace="live", le="+Inf"}', values: 0+100x60}
      - {series: 'streamdp_refusals_total{job="streamdp", instance="a", code="overloaded"}', values: 0+5x60}
      - {series: 'streamdp_worker_restarts_total{job="streamdp", instance="a"}', values: 0+0x55 1+0x4}
      - {series: 'streamdp_errors_total{job="streamdp", instance="a", code="internal"}', values: 0+0x55 1+0x4}
      - {series: 'streamdp_word_confidence_sum{job="streamdp", instance="a"}', values: 0+30x60}
      - {series: 'streamdp_word_confidence_count{job="streamdp", instance="a"}', values: 0+100x60}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="StreamdpDown"}', value: 1}
          - {labels: '{alertname="StreamdpNoneReady"}', value: 1}
          - {labels: '{alertname="StreamdpSlowFinals"}', value: 1}
          - {labels: '{alertname="StreamdpRefusingStreams"}', value: 1}
          - {labels: '{alertname="StreamdpNearCapacity"}', value: 1}
          - {labels: '{alertname="StreamdpWorkersRestarting"}', value: 1}
          - {labels: '{alertname="StreamdpInternalErrors"}', value: 1}
          - {labels: '{alertname="StreamdpLowConfidence"}', value: 1}
