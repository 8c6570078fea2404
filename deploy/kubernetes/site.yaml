apiVersion: v1
kind: ConfigMap
metadata: { name: moraine }
data:
  MORAINE_INSTANCE_NAME: moraine
  MORAINE_INSTANCE_NATS_SERVERS: nats://nats:4222
  MORAINE_INSTANCE_NATS_USER: moraine
  MORAINE_INSTANCE_ETCD_ENDPOINTS: http://etcd:2379
  # Set these two to your bucket and its server.
  MORAINE_INSTANCE_VOLUMES: s3://moraine/data
  MORAINE_INSTANCE_S3_ENDPOINT: http://minio:9000
