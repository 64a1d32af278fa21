# A job for the Dask Kubernetes operator. Push the image of deploy/docker/Dockerfile where your
# cluster can pull it and name it below. Put the input on a ReadWriteMany claim called ifpca-data.
#
#   kubectl apply -f deploy/kubernetes/job.yaml
#   kubectl logs -f ifpca-runner
#
# The operator sets DASK_SCHEDULER_ADDRESS in the runner and the workers. Dask's ports have no
# password, so use a namespace that other tenants cannot reach.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: ifpca
spec:
  job:
    spec:
      restartPolicy: Never
      securityContext: &security
        fsGroup: 1000
      volumes: &volumes
        - name: data
          persistentVolumeClaim:
            claimName: ifpca-data
      containers:
        - name: run
          image: &image ifpca-dask
          command: [sh, -c]
          args:
            - exec ifpca run /data/cohort.zarr -k 3 -o /data/result --scheduler "$DASK_SCHEDULER_ADDRESS"
          env:
            - {name: DASK_IFPCA__CONNECT_TIMEOUT, value: 600s}  # the scheduler may start later
          volumeMounts: &mounts
            - name: data
              mountPath: /data
          resources:
            limits: {cpu: "2", memory: 4Gi}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          securityContext: *security
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "4", --memory-limit, 4GiB, --no-dashboard]
              volumeMounts: *mounts
              resources:
                limits: {cpu: "4", memory: 4Gi}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: ifpca
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
