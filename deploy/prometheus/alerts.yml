groups:
  - name: streamdp
    rules:
      - alert: StreamdpDown
        # Scraping by annotation puts all pods in one job. Ours are known by their label, or
        # failing that by having exported our metrics.
        expr: >-
          (up{job="streamdp"} or up{app="streamdp"}
          or up and on (job, instance) last_over_time(streamdp_ready[1d])) == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: A daemon does not answer.

      - alert: StreamdpAllGone
        # A pod that is gone has no `up`. The second half sees one deployment go while others stay.
        expr: >-
          absent(streamdp_ready) or on ()
          (group by (job, namespace) (last_over_time(streamdp_ready[1h]))
          unless group by (job, namespace) (streamdp_ready))
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No daemon is being scraped.

      - alert: StreamdpNoneReady
        expr: max by (job, namespace) (streamdp_ready) == 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No daemon is taking new streams.

      - alert: StreamdpSlowFinals
        expr: >-
          histogram_quantile(0.95, sum by (job, instance, le)
          (rate(streamdp_final_latency_seconds_bucket{pace="live"}[5m]))) > 0.5
        for: 5m
        labels: {severity: page}
        annotations:
          summary: More than 5 % of live finals take over 500 ms. Look for CPU throttling.

      - alert: StreamdpRefusingStreams
        expr: sum by (job) (rate(streamdp_refusals_total{code="overloaded"}[5m])) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Streams keep being refused for lack of room. Add cores or daemons.

      - alert: StreamdpNearCapacity
        expr: avg by (job) (streamdp_load) > 0.75
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: Live streams need over 75 % of the CPU. Refusals begin near 95 %.

      - alert: StreamdpWorkersRestarting
        expr: increase(streamdp_worker_restarts_total[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: A worker died and was replaced. Look for "worker ended" in the log.

      - alert: StreamdpInternalErrors
        expr: increase(streamdp_errors_total{code="internal"}[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: Streams failed inside the daemon. Look for "stream failed" in the log.

      - alert: StreamdpLowConfidence
        expr: >-
          sum by (job) (rate(streamdp_word_confidence_sum[30m]))
          / sum by (job) (rate(streamdp_word_confidence_count[30m])) < 0.4
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: The decoder doubts most words. Clients may be declaring the wrong rate.
