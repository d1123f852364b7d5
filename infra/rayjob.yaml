# One backtest on a cluster that grows with the work and is removed after. Needs KubeRay 1.6 or later.
# Apply volume.yaml first: it holds the config and data (/results/study) and the runs (/results/runs).
# Set the image, in both places, to your own build of infra/Dockerfile. See docs/deployment.md.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: halfwidth
spec:
  # Absolute paths, because a job's working folder is temporary.
  entrypoint: halfwidth run /results/study/config.yaml --out /results/runs/study --address auto
  backoffLimit: 2 # a new attempt resumes from the cache on the volume
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token # KubeRay makes the token and keeps it in a Secret
    enableInTreeAutoscaling: true
    autoscalerOptions:
      idleTimeoutSeconds: 120
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0" # the head takes no work: its CPUs are for the driver
        node-ip-address: $POD_IP
        disable-usage-stats: "true"
      template:
        spec:
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
          containers:
            - name: ray-head
              image: registry.invalid/halfwidth:0.1.0
              env:
                - name: POD_IP
                  valueFrom:
                    fieldRef:
                      fieldPath: status.podIP
              resources:
                requests: { cpu: "4", memory: 32Gi }
                limits: { cpu: "4", memory: 32Gi }
              volumeMounts:
                - name: results
                  mountPath: /results
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: halfwidth-results
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 8
        rayStartParams:
          node-ip-address: $POD_IP
        template:
          spec:
            securityContext:
              runAsNonRoot: true
              runAsUser: 1000
            containers:
              - name: ray-worker
                image: registry.invalid/halfwidth:0.1.0
                env:
                  - name: POD_IP
                    valueFrom:
                      fieldRef:
                        fieldPath: status.podIP
                resources:
                  requests: { cpu: "8", memory: 32Gi }
                  limits: { cpu: "8", memory: 32Gi }
