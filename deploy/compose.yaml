# A cluster on one host. docs/operations.md lists the variables that it needs.
name: moraine

x-moraine: &moraine
  image: moraine
  build: { context: .., dockerfile: deploy/Dockerfile }
  read_only: true
  cap_drop: [ALL]
  environment: &site
    MORAINE_INSTANCE_NAME: moraine
    MORAINE_INSTANCE_SECRET: ${INSTANCE_SECRET:?choose a long random secret for the servers}
    MORAINE_INSTANCE_NATS_SERVERS: nats://nats:4222
    MORAINE_INSTANCE_NATS_USER: moraine
    MORAINE_INSTANCE_NATS_PASSWORD: ${NATS_PASSWORD:?copy it from identities/server.conf}
    MORAINE_INSTANCE_ETCD_ENDPOINTS: http://etcd:2379
    MORAINE_INSTANCE_VOLUMES: s3://moraine/data
    MORAINE_INSTANCE_S3_ENDPOINT: http://minio:9000
    MORAINE_INSTANCE_S3_ACCESS_KEY: ${S3_ACCESS_KEY:?choose an access key for S3}
    MORAINE_INSTANCE_S3_SECRET_KEY: ${S3_SECRET_KEY:?choose a secret key for S3}

x-probe: &probe { interval: 15s, timeout: 20s, retries: 3, start_period: 30s }

# Compose stops a service before those it depends on, so the servers can flush.
x-server: &server
  <<: *moraine
  restart: on-failure
  stop_grace_period: 90s
  # To let Prometheus in, give the servers --metrics 0.0.0.0:9464.
  healthcheck:
    <<: *probe
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9464/readyz').then((reply) => process.exit(reply.ok ? 0 : 1))"]
  depends_on: &initialized
    init: { condition: service_completed_successfully }
    nats: { condition: service_healthy }
    etcd: { condition: service_healthy }
    minio: { condition: service_started }

x-master: &master
  <<: *server
  command: [master, --metrics, "9464"]

x-tserver: &tserver
  <<: *server
  command: [tserver, --metrics, "9464"]
  # For the disk cache. Each container gets a volume of its own.
  volumes: [/var/tmp]
  depends_on:
    <<: *initialized
    master-1: { condition: service_started }
    master-2: { condition: service_started }

services:
  nats:
    image: ${NATS_IMAGE:-nats:2.15-alpine}
    command: [--config, /etc/nats/nats.conf]
    restart: unless-stopped
    ports: ["127.0.0.1:4222:4222"]
    volumes:
      - ./nats.conf:/etc/nats/nats.conf:ro
      - type: bind
        source: ./identities/nats-users.conf
        target: /etc/nats/identities/nats-users.conf
        read_only: true
        bind: { create_host_path: false }
      - nats:/data
    healthcheck: { <<: *probe, interval: 5s, test: [CMD, wget, -q, --spider, "http://127.0.0.1:8222/healthz"] }

  etcd:
    image: ${ETCD_IMAGE:-quay.io/coreos/etcd:v3.5.21}
    command:
      - etcd
      - --data-dir=/data/etcd
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://etcd:2379
      - --auto-compaction-mode=periodic
      - --auto-compaction-retention=10m
    restart: unless-stopped
    volumes: ["etcd:/data"]
    healthcheck: { <<: *probe, interval: 5s, test: [CMD, etcdctl, endpoint, health] }

  minio:
    image: ${S3_IMAGE:?name a MinIO image that you built or trust}
    command: [server, /data]
    restart: unless-stopped
    environment:
      MINIO_ROOT_USER: ${S3_ACCESS_KEY:?choose an access key for S3}
      MINIO_ROOT_PASSWORD: ${S3_SECRET_KEY:?choose a secret key for S3}
    volumes: ["minio:/data"]
    # Images differ in the tools that they carry, so nothing waits for this check.
    healthcheck: { <<: *probe, test: [CMD-SHELL, "mc ready local || curl -f http://127.0.0.1:9000/minio/health/live"] }

  bucket:
    <<: *moraine
    entrypoint: [node, deploy/create-bucket.mjs]
    command: []
    depends_on:
      minio: { condition: service_started }

  init:
    <<: *moraine
    command: [init, --if-absent]
    environment:
      <<: *site
      MORAINE_ROOT_PASSWORD: ${ROOT_PASSWORD:?choose a password for root}
    depends_on:
      bucket: { condition: service_completed_successfully }
      nats: { condition: service_healthy }
      etcd: { condition: service_healthy }

  master-1: { <<: *master, hostname: master-1 }
  master-2: { <<: *master, hostname: master-2 }
  tserver-1: { <<: *tserver, hostname: tserver-1 }
  tserver-2: { <<: *tserver, hostname: tserver-2 }
  tserver-3: { <<: *tserver, hostname: tserver-3 }
  gc:
    <<: *server
    hostname: gc
    command: [gc, --metrics, "9464"]
  tracer:
    <<: *server
    hostname: tracer
    command: [tracer, --metrics, "9464"]

  # It asks for a login, since it is not on the container's loopback.
  monitor:
    <<: *server
    hostname: monitor
    command: [monitor, --bind, 0.0.0.0, --metrics, "9464"]
    ports: ["127.0.0.1:50095:50095"]

volumes:
  nats:
  etcd:
  minio:
