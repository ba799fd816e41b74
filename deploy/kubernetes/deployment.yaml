apiVersion: apps/v1
kind: Deployment
metadata:
  name: polyfk
  labels:
    app.kubernetes.io/name: polyfk
spec:
  # One is active and the other stands by. Both count as ready.
  replicas: 2
  strategy:
    rollingUpdate:
      # A pod with a bad configuration exits, so the old ones go on.
      maxUnavailable: 0
      maxSurge: 1
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: polyfk
  template:
    metadata:
      labels:
        app.kubernetes.io/name: polyfk
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: polyfk
      containers:
        - name: polyfk
          image: polyfk
          args: [run]
          envFrom:
            - secretRef:
                name: polyfk
          ports:
            - name: http
              containerPort: 9642
          # A database outage fails readiness only: a restart would not help.
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 50m
              memory: 64Mi
            limits:
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/polyfk
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: polyfk
