# All state is in Kafka, so workers need no volume and no stable name.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ccount
data:
  ccount.toml: |
    [kafka]
    brokers = "kafka:9092"

    [monitors.clients]
    topic = "requests"
    key = "client.ip"
    delta = "bytes"
    window = "1m"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ccount
spec:
  replicas: 2
  strategy: {type: Recreate} # workers of two releases must not run side by side
  selector:
    matchLabels: {app.kubernetes.io/name: ccount}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ccount}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: ccount:0.1.0 # built from deploy/Dockerfile, and pushed where the cluster can pull it
          ports:
            - {name: web, containerPort: 6066}
          envFrom:
            - secretRef: {name: ccount, optional: true} # such as CCOUNT_KAFKA_PASSWORD
          startupProbe:
            httpGet: {path: /healthz, port: web}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: web}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: web}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/ccount, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: ccount}}
        - {name: tmp, emptyDir: {}}
---
# Headless, and with unready workers too: Prometheus finds every worker by this name, with dns_sd_configs.
apiVersion: v1
kind: Service
metadata:
  name: ccount
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: ccount}
  ports:
    - {name: web, port: 6066}
---
# The port has no login, and shows keys such as clients' addresses. So only Prometheus may reach it.
# People use `kubectl port-forward`. To serve the page through a proxy with a login, add that proxy here.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ccount
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ccount}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
      ports:
        - {port: web}
