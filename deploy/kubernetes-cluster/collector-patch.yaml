# It changes only fields that may change, so it can be applied over a running collector.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: waxlog-collector
spec:
  replicas: 3
  template:
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: waxlog
              app.kubernetes.io/component: collector
      containers:
        - name: collector
          env:
            # The URLs hold the password.
            - name: WAXLOG_CLICKHOUSE
              valueFrom:
                secretKeyRef:
                  name: waxlog-clickhouse
                  key: urls
            - name: WAXLOG_AUTHORITY
              value: /etc/waxlog/authority/authority.pem
            # It would now bound what ClickHouse keeps, which has nothing to do with the size of the volume.
            - name: WAXLOG_MAX_SIZE
              $patch: delete
          volumeMounts:
            - name: authority
              mountPath: /etc/waxlog/authority
              readOnly: true
      volumes:
        - name: authority
          secret:
            secretName: waxlog-authority
            # 0440: root owns the file, and the collector reads it through fsGroup.
            defaultMode: 288
