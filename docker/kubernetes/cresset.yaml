# A beacon node with its own geth in each pod. docs/deployment.md has the steps.
apiVersion: v1
kind: ConfigMap
metadata:
  name: cresset
data:
  NETWORK: hoodi
  # A Beacon API that you trust, for the first start.
  CHECKPOINT_SYNC_URL: ""
---
apiVersion: v1
kind: Service
metadata:
  name: cresset
spec:
  clusterIP: None
  # A validator client judges each node's health for itself.
  publishNotReadyAddresses: true
  selector: { app: cresset }
  ports:
    - { name: http, port: 5052 }
    - { name: metrics, port: 5054 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cresset
spec:
  serviceName: cresset
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: cresset }
  template:
    metadata:
      labels: { app: cresset }
    spec:
      # Otherwise a service named cresset can set CRESSET_PORT, which the node reads as --port.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 300
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: beacon
          image: cresset:0.1.0
          args:
            - beacon
            - --execution-endpoint=http://127.0.0.1:8551
            - --execution-jwt=/jwt/jwt.hex
            - --http
            - --http-address=0.0.0.0
            - --metrics
            - --metrics-address=0.0.0.0
            - --disable-upnp
            - --validator-monitor-auto
            - --log-format=json
          env:
            - name: CRESSET_NETWORK
              valueFrom: { configMapKeyRef: { name: cresset, key: NETWORK } }
            - name: CRESSET_CHECKPOINT_SYNC_URL
              valueFrom: { configMapKeyRef: { name: cresset, key: CHECKPOINT_SYNC_URL } }
          ports:
            - { name: http, containerPort: 5052 }
            - { name: metrics, containerPort: 5054 }
            - { name: peers, containerPort: 9000, hostPort: 9000 }
            - { name: discovery, containerPort: 9000, hostPort: 9000, protocol: UDP }
            - { name: quic, containerPort: 9001, hostPort: 9001, protocol: UDP }
          startupProbe:
            httpGet: { path: /eth/v1/node/version, port: http }
            periodSeconds: 10
            failureThreshold: 360
          livenessProbe:
            httpGet: { path: /eth/v1/node/version, port: http }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: "/eth/v1/node/health?syncing_status=503", port: http }
            periodSeconds: 12
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 3Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: beacon, mountPath: /data }
            - { name: jwt, mountPath: /jwt, readOnly: true }
        - name: geth
          image: ethereum/client-go:stable
          args: ["--$(NETWORK)", "--datadir=/data", "--authrpc.jwtsecret=/jwt/jwt.hex", "--ipcdisable"]
          envFrom:
            - configMapRef: { name: cresset }
          ports:
            - { name: geth-peers, containerPort: 30303, hostPort: 30303 }
            - { name: geth-discovery, containerPort: 30303, hostPort: 30303, protocol: UDP }
          resources:
            requests: { cpu: "2", memory: 8Gi }
            limits: { memory: 16Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: geth, mountPath: /data }
            - { name: jwt, mountPath: /jwt, readOnly: true }
      volumes:
        - name: jwt
          secret: { secretName: cresset-jwt, defaultMode: 288 } # 0440
  volumeClaimTemplates:
    - metadata: { name: beacon }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 100Gi }
    - metadata: { name: geth }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 500Gi }
