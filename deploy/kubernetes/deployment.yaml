apiVersion: apps/v1
kind: Deployment
metadata: {name: upvsauth}
spec:
  replicas: 2
  selector: {matchLabels: {app: upvsauth}}
  strategy: {rollingUpdate: {maxUnavailable: 0}}
  template:
    metadata: {labels: {app: upvsauth}}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40 # the gateway's drain_timeout of 25s, and then the service's own stop
      topologySpreadConstraints:
        - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway, labelSelector: {matchLabels: {app: upvsauth}}}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532 # the group that may read the keys
        seccompProfile: {type: RuntimeDefault}

      # As a sidecar, the service is stopped only after the gateway has finished its last request.
      initContainers:
        - name: service
          image: service # it must listen on 127.0.0.1:3000, where no other pod can reach it
          restartPolicy: Always
          readinessProbe: # through the gateway, because the kubelet cannot reach that address either
            httpGet: {port: 8080, path: /health}
            periodSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}

      containers:
        - name: gateway
          image: upvsauth
          args: [gateway, --config, /etc/upvsauth/gateway.yaml]
          ports:
            - {name: http, containerPort: 8080}
            - {name: internal, containerPort: 9090}
          livenessProbe:
            httpGet: {port: internal, path: /healthz}
            timeoutSeconds: 5
          readinessProbe: # not /readyz, which an outage of the store fails on every pod at once
            httpGet: {port: internal, path: /servingz}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: gateway, mountPath: /etc/upvsauth, readOnly: true}

      volumes:
        - name: gateway
          projected:
            defaultMode: 0440
            sources:
              - configMap: {name: upvsauth}
              - secret: {name: upvsauth}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: upvsauth}
spec:
  selector: {matchLabels: {app: upvsauth}}
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
