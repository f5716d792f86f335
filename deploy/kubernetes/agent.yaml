apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: waxlog-agent
  labels:
    app.kubernetes.io/name: waxlog
    app.kubernetes.io/component: agent
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: waxlog
      app.kubernetes.io/component: agent
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # No surge: a node's spool takes one agent at a time.
      maxUnavailable: 10%
  template:
    metadata:
      labels:
        app.kubernetes.io/name: waxlog
        app.kubernetes.io/component: agent
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '7515'
    spec:
      serviceAccountName: waxlog-agent
      priorityClassName: system-node-critical
      # A Service's variables would start with WAXLOG_, as settings do.
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      securityContext:
        # The logs belong to root, which reads them without any capability.
        runAsUser: 0
        runAsGroup: 0
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: agent
          image: waxlog
          args: [agent, --kubernetes, /var/log/pods]
          env:
            - name: WAXLOG_HOME
              value: /var/lib/waxlog
            # The first search domain completes this name, in any namespace and under any cluster domain.
            - name: WAXLOG_COLLECTOR
              value: waxlog-collector:7514
            - name: WAXLOG_HTTP
              value: 0.0.0.0:7515
            - name: WAXLOG_TOKEN
              valueFrom:
                secretKeyRef:
                  name: waxlog-join
                  key: token
            - name: WAXLOG_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
            - name: WAXLOG_K8S_NODE
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          ports:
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
              cpu: 50m
              memory: 128Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: state
              mountPath: /var/lib/waxlog
            - name: pod-logs
              mountPath: /var/log/pods
              readOnly: true
            - name: machine-id
              mountPath: /etc/machine-id
              readOnly: true
      volumes:
        # The spool, the read positions and the agent's key outlive the pod here.
        - name: state
          hostPath:
            path: /var/lib/waxlog-kubernetes
            type: DirectoryOrCreate
        - name: pod-logs
          hostPath:
            path: /var/log/pods
            type: Directory
        - name: machine-id
          hostPath:
            path: /etc/machine-id
            type: File
