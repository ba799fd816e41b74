apiVersion: v1
kind: Service
metadata:
  name: polyfk
  labels:
    app.kubernetes.io/name: polyfk
spec:
  # Headless: each pod has its own metrics and status page, so there is nothing to balance.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: polyfk
  ports:
    - name: http
      port: 9642
      targetPort: http
