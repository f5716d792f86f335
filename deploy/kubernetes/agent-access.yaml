apiVersion: v1
kind: ServiceAccount
metadata:
  name: waxlog-agent
  # Named here too, so that the binding below follows when an overlay changes it.
  namespace: waxlog
---
# Only for pod labels. Logs flow without it.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: waxlog-agent
rules:
  - apiGroups: ['']
    resources: [pods]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: waxlog-agent
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: waxlog-agent
subjects:
  - kind: ServiceAccount
    name: waxlog-agent
    namespace: waxlog
