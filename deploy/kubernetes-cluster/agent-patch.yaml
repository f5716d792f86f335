apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: waxlog-agent
spec:
  template:
    spec:
      containers:
        - name: agent
          env:
            - name: WAXLOG_COLLECTOR
              value: waxlog-collectors:7514
