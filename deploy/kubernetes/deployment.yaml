apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamdp
spec:
  # No `replicas`: the autoscaler owns that number.
  selector:
    matchLabels: {app: streamdp}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  template:
    metadata:
      labels: {app: streamdp}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "2700"
    spec:
      # The service's own variables include STREAMDP_PORT=tcp://..., which would set --port.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The preStop pause, the 20 seconds of draining, and the last finals.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: streamdp}
      containers:
        - name: streamdp
          image: streamdp:0.1.0
          ports:
            - {name: http, containerPort: 2700}
          env:
            - name: STREAMDP_TOKEN
              valueFrom:
                secretKeyRef: {name: streamdp, key: token}
          # There is one worker for each whole core of the limit.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          # Kernels are compiled again at the start if the node's CPU is not the builder's.
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 1
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            failureThreshold: 1
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          lifecycle:
            # Lets proxies learn that the pod is going before it starts to refuse streams.
            preStop:
              exec: {command: [sleep, "5"]}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        # Uploads wait here, and each may be 1 GiB.
        - name: tmp
          emptyDir: {sizeLimit: 8Gi}
