# Two proxies that share a Redis, and can be restarted with no failed request.
# This example has not been run on a cluster. docs/operate/restarts.md says what has been checked, and how to use it.
apiVersion: v1
kind: ConfigMap
metadata: {name: foretile}
data:
  foretile.yaml: |
    origin: http://gis:8080/geoserver       # change: your map server
    public_url: https://maps.example.org    # change: where clients find the proxies
    trusted_proxies: [10.0.0.0/8]           # change: the addresses of your ingress
    admin:
      listen: ":8091"                       # probes come from outside the pod
    limits:
      shutdown_delay: 10s
      drain_timeout: 30s
    log:
      format: json
    cache:
      memory: {size: 512MiB}
      disk: {path: /var/cache/foretile, size: 10GiB}
      redis:
        nodes: ["${REDIS_URL}"]
---
apiVersion: v1
kind: Service
metadata: {name: foretile}
spec:
  selector: {app.kubernetes.io/name: foretile}
  ports:
    - {name: tiles, port: 80, targetPort: tiles}
---
# Gives each pod a name of its own, such as foretile-0.foretile-pods, for Prometheus and the admin API.
apiVersion: v1
kind: Service
metadata: {name: foretile-pods}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: foretile}
  ports:
    - {name: admin, port: 8091, targetPort: admin}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: foretile}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: foretile}
---
# A StatefulSet, so that each proxy has a disk of its own, and finds it again after a restart.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: foretile}
spec:
  replicas: 2
  serviceName: foretile-pods
  # One pod at a time, and the next only when the ingress has had time to find the last.
  updateStrategy: {type: RollingUpdate}
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: foretile}
  template:
    metadata:
      labels: {app.kubernetes.io/name: foretile}
    spec:
      # shutdown_delay, drain_timeout, and 20 s to save state.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: foretile}
      containers:
        - name: foretile
          image: registry.example.org/foretile:VERSION # change: built from docker/Dockerfile
          args: [serve, --config, /etc/foretile/foretile.yaml]
          env:
            - name: FORETILE_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: foretile, key: admin-token}
            - name: REDIS_URL
              valueFrom:
                secretKeyRef: {name: foretile, key: redis-url}
          ports:
            - {name: tiles, containerPort: 8090}
            - {name: admin, containerPort: 8091}
          # The proxy answers nothing until it has indexed its disk.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # It fails within shutdown_delay, for a balancer that goes by readiness alone.
          readinessProbe:
            httpGet: {path: "/readyz?layers", port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          # /healthz stays 200 while the proxy stops, and when an origin or Redis is down.
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # The memory follows from cache.memory.size, by the rule in docs/operate/scaling.md.
          resources:
            requests: {cpu: 500m, memory: 768Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/foretile, readOnly: true}
            - {name: cache, mountPath: /var/cache/foretile}
            - {name: tmp, mountPath: /tmp} # for exports from the dashboard
      volumes:
        - name: config
          configMap: {name: foretile}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
  volumeClaimTemplates:
    - metadata: {name: cache}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 12Gi} # cache.disk.size, and room for the file system
