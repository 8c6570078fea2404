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
          args: [master, --metrics, "0.0.0.0:9464"]
          ports: [{ name: metrics, containerPort: 9464 }]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          resources: { requests: { memory: 256Mi } }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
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
      # For the disk cache, which takes up to tserver.cache.disk.size.
      volumes: [{ name: cache, emptyDir: {} }]
      containers:
        - name: tserver
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: moraine
          args: [tserver, --metrics, "0.0.0.0:9464"]
          ports: [{ name: metrics, containerPort: 9464 }]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          volumeMounts: [{ name: cache, mountPath: /var/tmp }]
          resources: { requests: { memory: 1Gi } }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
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
          args: [gc, --metrics, "0.0.0.0:9464"]
          ports: [{ name: metrics, containerPort: 9464 }]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          resources: { requests: { memory: 256Mi } }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: tracer }
spec:
  serviceName: moraine
  replicas: 1
  selector: { matchLabels: { app: tracer } }
  template:
    metadata: { labels: { app: tracer, part-of: moraine } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      terminationGracePeriodSeconds: 90
      containers:
        - name: tracer
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: moraine
          args: [tracer, --metrics, "0.0.0.0:9464"]
          ports: [{ name: metrics, containerPort: 9464 }]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          resources: { requests: { memory: 256Mi } }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
---
# kubectl port-forward monitor-0 50095
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: monitor }
spec:
  serviceName: moraine
  replicas: 1
  selector: { matchLabels: { app: monitor } }
  template:
    metadata: { labels: { app: monitor, part-of: moraine } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      terminationGracePeriodSeconds: 90
      containers:
        - name: monitor
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          image: moraine
          args: [monitor, --bind, 0.0.0.0, --metrics, "0.0.0.0:9464"]
          ports: [{ name: metrics, containerPort: 9464 }, { name: page, containerPort: 50095 }]
          envFrom: [{ configMapRef: { name: moraine } }, { secretRef: { name: moraine } }]
          resources: { requests: { memory: 256Mi } }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
