# It only gives the pods their host names, from which the processes take their own.
apiVersion: v1
kind: Service
metadata: { name: moraine }
spec:
  clusterIP: None
  selector: { part-of: moraine }
---
apiVersion: batch/v1
kind: Job
metadata: { name: init }
spec:
  ttlSecondsAfterFinished: 600
  template:
    metadata: { labels: { app: init, part-of: moraine } }
    spec:
      restartPolicy: OnFailure
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000 }
      containers:
        - name: init
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: moraine
          args: [init, --if-absent]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: master }
spec:
  serviceName: moraine
  replicas: 2
  selector: { matchLabels: { app: master } }
  template:
    metadata: { labels: { app: master, part-of: moraine } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      terminationGracePeriodSeconds: 90
      containers:
        - name: master
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: moraine
          args: [master]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          resources: { requests: { memory: 256Mi } }
          readinessProbe:
            exec: { command: [moraine, doctor, --running, master] }
            periodSeconds: 15
            timeoutSeconds: 20
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: tserver }
spec:
  serviceName: moraine
  replicas: 3
  selector: { matchLabels: { app: tserver } }
  template:
    metadata: { labels: { app: tserver, part-of: moraine } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      terminationGracePeriodSeconds: 90
      containers:
        - name: tserver
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: moraine
          args: [tserver]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          resources: { requests: { memory: 1Gi } }
          readinessProbe:
            exec: { command: [moraine, doctor, --running, tserver] }
            periodSeconds: 15
            timeoutSeconds: 20
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: gc }
spec:
  serviceName: moraine
  replicas: 1
  selector: { matchLabels: { app: gc } }
  template:
    metadata: { labels: { app: gc, part-of: moraine } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      terminationGracePeriodSeconds: 90
      containers:
        - name: gc
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: moraine
          args: [gc]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          resources: { requests: { memory: 256Mi } }
          readinessProbe:
            exec: { command: [moraine, doctor, --running, gc] }
            periodSeconds: 15
            timeoutSeconds: 20
