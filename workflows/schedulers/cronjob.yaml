# kubectl apply -f cronjob.yaml
# It needs the image from the Dockerfile, and a volume claim that holds what prepare.py makes. The
# pod starts its own workers. To use a Dask cluster that mounts the same volume at /data, set
# DASK_SCHEDULER_ADDRESS in the container's env.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: lintdask-nightly
spec:
  schedule: 0 2 * * *
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  # The job takes its date from the clock, so it must start, and retry, within the same UTC day.
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      activeDeadlineSeconds: 54000
      backoffLimit: 5
      podFailurePolicy:
        rules:
          - action: FailJob # Status 2 is bad input, which no retry mends.
            onExitCodes: { containerName: lintdask, operator: In, values: [2] }
      template:
        spec:
          restartPolicy: Never
          securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
          containers:
            - name: lintdask
              image: lintdask:local
              command: [lintdask, run, /data/nightly.toml, --json]
              resources:
                requests: { cpu: "2", memory: 4Gi }
                limits: { memory: 4Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: lintdask-data }
