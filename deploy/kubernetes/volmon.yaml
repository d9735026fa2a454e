# Workers on an existing Kafka cluster. Their state is in Kafka, so they need no volumes.
# Push the image to your registry and name it below, then: kubectl apply -f deploy/kubernetes
apiVersion: v1
kind: ConfigMap
metadata:
  name: volmon
data:
  volmon.toml: |
    calendar = "XNYS"

    [kafka]
    bootstrap_servers = "kafka:9092"
    partitions = 12
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: volmon
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: volmon}
  template:
    metadata:
      labels: {app.kubernetes.io/name: volmon}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: volmon
          image: volmon:0.2.0
          # A name without a registry must never be pulled: it would be a stranger's image.
          imagePullPolicy: Never
          args: [run, --config, /etc/volmon/volmon.toml]
          envFrom:
            # VOLMON_KAFKA_PASSWORD and VOLMON_HTTP_TOKEN, if you use them.
            - secretRef: {name: volmon, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/volmon, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: volmon}
        - name: scratch
          emptyDir: {}
---
# One page for all the workers: kubectl port-forward deployment/volmon-page 9464
apiVersion: apps/v1
kind: Deployment
metadata:
  name: volmon-page
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: volmon-page}
  template:
    metadata:
      labels: {app.kubernetes.io/name: volmon-page}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: page
          image: volmon:0.2.0
          imagePullPolicy: Never
          args: [page, --config, /etc/volmon/volmon.toml]
          envFrom:
            - secretRef: {name: volmon, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/volmon, readOnly: true}
      volumes:
        - name: settings
          configMap: {name: volmon}
---
apiVersion: v1
kind: Service
metadata:
  name: volmon
spec:
  # Each worker shows its own symbols, so scrape every pod, the unready ones too.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: volmon}
  ports:
    - {name: http, port: 9464, targetPort: http}
