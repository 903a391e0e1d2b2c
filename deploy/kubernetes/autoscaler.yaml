apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: streamdp
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: streamdp}
  minReplicas: 2
  maxReplicas: 50
  metrics:
    # The share of the CPU that live streams need. Plain CPU use would also count files, which
    # soak up whatever is spare. An adapter, such as prometheus-adapter, must serve this metric.
    - type: Pods
      pods:
        metric: {name: streamdp_load}
        target: {type: AverageValue, averageValue: 600m}
  behavior:
    # Removing a pod moves its calls, so do it slowly.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 120}
