apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: loopwright
spec:
  replicas: 2
  serviceName: loopwright
  podManagementPolicy: Parallel # either must be able to start while the other cannot
  minReadySeconds: 30 # an update lets the new standby settle before it stops the other
  selector:
    matchLabels: { app.kubernetes.io/name: loopwright }
  template:
    metadata:
      labels: { app.kubernetes.io/name: loopwright }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9760" }
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: loopwright }
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: gateway
          image: loopwright
          args:
            - run
            - /etc/loopwright/loopwright.toml
            - --listen=0.0.0.0:9760
            - --state-dir=/var/lib/loopwright
            - --log-format=json
          ports:
            - { name: http, containerPort: 9760 }
          # None asks /readyz, which fails while a device is down. That would hide the console
          # just when it is needed, and halt an update.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6 # time for the gateway to replace a hung station by itself
          resources:
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 1Gi } # none on CPU: throttling would cost ticks
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/loopwright, readOnly: true }
            - { name: state, mountPath: /var/lib/loopwright }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: config
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: { name: loopwright }
              - secret: { name: loopwright } # keys and tokens, which so lie beside the file
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata: { name: state }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
# A name for each of the two, and no balancing: only the active one takes changes.
apiVersion: v1
kind: Service
metadata:
  name: loopwright
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: loopwright }
  ports:
    - { name: http, port: 9760, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: loopwright
spec:
  minAvailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: loopwright }
