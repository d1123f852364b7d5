# The volume of rayjob.yaml: the config and data (study/), and the runs with their cache (runs/).
# It has a file of its own, so that deleting the job keeps it. Deleting this claim can erase it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: halfwidth-results
spec:
  accessModes: [ReadWriteOnce] # only the head mounts it
  resources:
    requests:
      storage: 100Gi
