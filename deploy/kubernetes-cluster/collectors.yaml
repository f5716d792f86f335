# Its name resolves to every ready collector, so that an agent can choose one and leave it when it fails.
apiVersion: v1
kind: Service
metadata:
  name: waxlog-collectors
  labels:
    app.kubernetes.io/name: waxlog
    app.kubernetes.io/component: collector
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: waxlog
    app.kubernetes.io/component: collector
  ports:
    - name: tls
      port: 7514
      targetPort: tls
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: waxlog-collector
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: waxlog
      app.kubernetes.io/component: collector
