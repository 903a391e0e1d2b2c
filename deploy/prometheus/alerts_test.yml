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

  - name: among pods that are scraped by annotation, only ours are reported as down
    interval: 1m
    input_series:
      - {series: 'up{job="pods", app="streamdp", instance="never-started"}', values: 0+0x60}
      - {series: 'up{job="pods", instance="unlabelled"}', values: 1+0x9 0+0x50}
      - {series: 'streamdp_ready{job="pods", instance="unlabelled"}', values: 1+0x9 stale}
      - {series: 'up{job="pods", app="streamdp", instance="well"}', values: 1+0x60}
      - {series: 'streamdp_ready{job="pods", app="streamdp", instance="well"}', values: 1+0x60}
      - {series: 'up{job="pods", app="database", instance="theirs"}', values: 0+0x60}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="StreamdpDown", instance="never-started"}', value: 1}
          - {labels: '{alertname="StreamdpDown", instance="unlabelled"}', value: 1}

  - name: when every pod is gone, an alert fires and stays
    interval: 1m
    input_series:
      - {series: 'up{job="pods", app="streamdp", instance="a"}', values: 1+0x9 stale}
      - {series: 'streamdp_ready{job="pods", app="streamdp", instance="a"}', values: 1+0x9 stale}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 11m, exp_samples: []}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 13m
        exp_samples: [{labels: '{alertname="StreamdpAllGone"}', value: 1}]
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples: [{labels: '{alertname="StreamdpAllGone"}', value: 1}]

  - name: a namespace that loses every pod is reported, and one that replaces its pod is not
    interval: 1m
    input_series:
      - {series: 'streamdp_ready{job="pods", namespace="live", instance="a"}', values: 1+0x9 stale}
      - {series: 'streamdp_ready{job="pods", namespace="test", instance="old"}', values: 1+0x9 stale}
      - {series: 'streamdp_ready{job="pods", namespace="test", instance="new"}', values: _x9 1+0x50}
    promql_expr_test:
      - expr: count by (alertname, namespace) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: [{labels: '{alertname="StreamdpAllGone", namespace="live"}', value: 1}]
