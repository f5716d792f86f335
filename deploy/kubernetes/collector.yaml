apiVersion: v1
kind: Service
metadata:
  name: waxlog-collector
  labels:
    app.kubernetes.io/name: waxlog
    app.kubernetes.io/component: collector
spec:
  selector:
    app.kubernetes.io/name: waxlog
    app.kubernetes.io/component: collector
  ports:
    # The collector ends TLS itself, so a mesh or proxy must pass this port through.
    - name: tls
      port: 7514
      targetPort: tls
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: waxlog-collector
  labels:
    app.kubernetes.io/name: waxlog
    app.kubernetes.io/component: collector
spec:
  serviceName: waxlog-collector
  # A second replica would be a second journal with an authority of its own. See ../kubernetes-cluster.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: waxlog
      app.kubernetes.io/component: collector
  template:
    metadata:
      labels:
        app.kubernetes.io/name: waxlog
        app.kubernetes.io/component: collector
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '7515'
    spec:
      automountServiceAccountToken: false
      # A Service's variables would start with WAXLOG_, as settings do.
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: collector
          image: waxlog
          args: [collector]
          env:
            - name: WAXLOG_HOME
              value: /var/lib/waxlog
            - name: WAXLOG_LISTEN
              value: 0.0.0.0:7514
            - name: WAXLOG_HTTP
              value: 0.0.0.0:7515
            # Keep this below the size of the volume named store.
            - name: WAXLOG_MAX_SIZE
              value: 40G
            - name: NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: WAXLOG_TLS_NAME
              value: >-
                waxlog-collector.$(NAMESPACE)
                waxlog-collector.$(NAMESPACE).svc
                waxlog-collector.$(NAMESPACE).svc.cluster.local
          ports:
            - name: tls
              containerPort: 7514
            - name: http
              containerPort: 7515
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          resources:
            requests:
              cpu: 250m
              memory: 384Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: store
              mountPath: /var/lib/waxlog
            - name: keys
              mountPath: /var/lib/waxlog/keys
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 50Gi
    # A volume apart, so that a snapshot of the store keeps no sealing key alive.
    - metadata:
        name: keys
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
