apiVersion: v1
kind: Service
metadata: { name: etcd }
spec:
  selector: { app: etcd }
  ports: [{ name: client, port: 2379 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: etcd }
spec:
  serviceName: etcd
  replicas: 1
  selector: { matchLabels: { app: etcd } }
  template:
    metadata: { labels: { app: etcd } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: etcd
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: quay.io/coreos/etcd:v3.5.21
          command:
            - etcd
            - --data-dir=/data/etcd
            - --listen-client-urls=http://0.0.0.0:2379
            - --advertise-client-urls=http://etcd:2379
            - --auto-compaction-mode=periodic
            - --auto-compaction-retention=10m
          readinessProbe: { httpGet: { path: /health, port: 2379 } }
          livenessProbe: { tcpSocket: { port: 2379 }, initialDelaySeconds: 30 }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 10Gi } } }
---
# This etcd has no passwords, so only Moraine's servers may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: etcd }
spec:
  podSelector: { matchLabels: { app: etcd } }
  ingress:
    - from: [{ podSelector: { matchLabels: { part-of: moraine } } }]
