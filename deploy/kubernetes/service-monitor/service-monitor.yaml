apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: polyfk
  labels:
    app.kubernetes.io/name: polyfk
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: polyfk
  endpoints:
    - port: http
      interval: 15s
