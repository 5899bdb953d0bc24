# geth, Cresset, Prometheus and Grafana on one machine. docs/deployment.md has the steps.
name: cresset

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-cresset: &cresset
  <<: *service
  image: cresset
  build:
    context: ..
    dockerfile: docker/Dockerfile
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 1m

services:
  # Makes the secret that the two clients share, once.
  jwt:
    <<: *cresset
    restart: "no"
    network_mode: none
    entrypoint:
      ["sh", "-c", "umask 077; test -s /data/jwt.hex || od -An -vN32 -tx1 /dev/urandom | tr -d ' \\n' > /data/jwt.hex"]
    healthcheck:
      disable: true
    volumes: ["jwt:/data"]

  geth:
    <<: *service
    image: ethereum/client-go:stable
    command:
      - --${NETWORK:?copy example.env to .env}
      - --datadir=/data
      - --authrpc.addr=0.0.0.0
      - --authrpc.vhosts=geth
      - --authrpc.jwtsecret=/jwt/jwt.hex
    stop_grace_period: 5m
    ports: ["30303:30303/tcp", "30303:30303/udp"]
    volumes: ["geth:/data", "jwt:/jwt:ro"]
    depends_on:
      jwt:
        condition: service_completed_successfully

  beacon:
    <<: *cresset
    command: [beacon]
    environment:
      CRESSET_NETWORK: ${NETWORK}
      CRESSET_CHECKPOINT_SYNC_URL: ${CHECKPOINT_SYNC_URL:?set it in .env}
      CRESSET_EXECUTION_ENDPOINT: http://geth:8551
      CRESSET_EXECUTION_JWT: /jwt/jwt.hex
      CRESSET_SUGGESTED_FEE_RECIPIENT: ${FEE_RECIPIENT:-}
      CRESSET_HTTP: "true"
      CRESSET_HTTP_ADDRESS: 0.0.0.0
      CRESSET_METRICS: "true"
      CRESSET_METRICS_ADDRESS: 0.0.0.0
      CRESSET_VALIDATOR_MONITOR_AUTO: "true"
      CRESSET_DISABLE_UPNP: "true"
    ports: ["9000:9000/tcp", "9000:9000/udp", "9001:9001/udp", "127.0.0.1:5052:5052"]
    volumes: ["beacon:/data", "jwt:/jwt:ro"]
    depends_on: [geth]

  validator:
    <<: *cresset
    profiles: [validator]
    command: [validator]
    environment:
      CRESSET_NETWORK: ${NETWORK}
      CRESSET_BEACON_NODES: http://beacon:5052
      CRESSET_SUGGESTED_FEE_RECIPIENT: ${FEE_RECIPIENT:-}
      CRESSET_ENABLE_DOPPELGANGER_PROTECTION: "true"
      CRESSET_METRICS: "true"
      CRESSET_METRICS_ADDRESS: 0.0.0.0
      HEALTH_URL: http://127.0.0.1:5064/metrics
    volumes: ["validator:/data"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      [
        "--config.file=/etc/prometheus/prometheus.yml",
        "--storage.tsdb.path=/prometheus",
        "--storage.tsdb.retention.time=30d",
      ]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  jwt:
  geth:
  beacon:
  validator:
  prometheus:
  grafana:
