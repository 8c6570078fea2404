apiVersion: v1
kind: ConfigMap
metadata: { name: nats }
data:
  nats.conf: |
    listen: "0.0.0.0:4222"
    http: "0.0.0.0:8222"
    jetstream {
      store_dir: /data
      sync_interval: always
    }
    # Written by `moraine nats-config`.
    include "identities/nats-users.conf"
---
apiVersion: v1
kind: Service
metadata: { name: nats }
spec:
  selector: { app: nats }
  ports: [{ name: client, port: 4222 }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: nats }
spec:
  serviceName: nats
  replicas: 1
  selector: { matchLabels: { app: nats } }
  template:
    metadata: { labels: { app: nats } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: nats
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: nats:2.15-alpine
          args: [--config, /etc/nats/nats.conf]
          readinessProbe: { httpGet: { path: /healthz, port: 8222 } }
          livenessProbe: { httpGet: { path: /varz, port: 8222 }, initialDelaySeconds: 30 }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/nats }
      volumes:
        - name: config
          projected:
            sources:
              - configMap: { name: nats }
              - secret: { name: nats-users, items: [{ key: nats-users.conf, path: identities/nats-users.conf }] }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 20Gi } } }
