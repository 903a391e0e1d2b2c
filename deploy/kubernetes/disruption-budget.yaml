apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamdp
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: streamdp}
