# Adds each node's own journal: the kernel, the kubelet and the other units.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |-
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
                  - name: WAXLOG_JOURNAL
                    value: /var/log/journal
                volumeMounts:
                  - name: journal
                    mountPath: /var/log/journal
                    readOnly: true
            volumes:
              # Creating this folder would make journald persistent, so it must be there already.
              - name: journal
                hostPath:
                  path: /var/log/journal
                  type: Directory
