apiVersion: v1
kind: Service
metadata:
  name: streamdp
spec:
  selector: {app: streamdp}
  ports:
    - {name: http, port: 2700, targetPort: http, appProtocol: kubernetes.io/ws}
