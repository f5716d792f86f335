apiVersion: v1
kind: Namespace
metadata:
  name: waxlog
  labels:
    # The stricter levels forbid host paths, which the agent needs.
    pod-security.kubernetes.io/enforce: privileged
