# Two nodes behind a proxy at http://localhost:8080, with their mail caught at http://localhost:8025.
# The three secrets come from .env; docs/operations.md shows how to make it, and what to change for production.

x-node: &node
  image: tallygate:local
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 45s
  environment:
    TALLYGATE_MASTER_KEY: ${TALLYGATE_MASTER_KEY:?see docs/operations.md}
    TALLYGATE_DATABASE__URL: postgres://tallygate:${POSTGRES_PASSWORD:?see docs/operations.md}@postgres:5432/tallygate
    TALLYGATE_NATS__URL: nats://tallygate:${NATS_PASSWORD:?see docs/operations.md}@nats:4222
    TALLYGATE_HTTP__PUBLIC_URL: http://localhost:8080
    TALLYGATE_HTTP__TRUSTED_PROXIES: 172.29.87.10
    TALLYGATE_MAIL__SMTP_URL: smtp://mail:1025
    TALLYGATE_MAIL__CA_FILE: /certificates/server.pem
    TALLYGATE_MAIL__FROM: Tallygate <auth@example.com>
  volumes: ["certificates:/certificates:ro"]
  depends_on:
    postgres: { condition: service_healthy }
    nats: { condition: service_started }
    certificate: { condition: service_completed_successfully }

services:
  # nginx looks the nodes up once, and they trust it by its address, so these three have fixed ones.
  proxy:
    image: nginx:1.28-alpine
    restart: unless-stopped
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro"]
    networks: { default: { ipv4_address: 172.29.87.10 } }
    depends_on:
      node-1: { condition: service_healthy }
      node-2: { condition: service_healthy }

  node-1:
    <<: *node
    networks: { default: { ipv4_address: 172.29.87.11 } }

  node-2:
    <<: *node
    networks: { default: { ipv4_address: 172.29.87.12 } }

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: tallygate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/operations.md}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      # Over TCP, which the server that sets up a new data folder does not listen on.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tallygate]
      interval: 2s
      retries: 60

  nats:
    image: nats:2.11-alpine
    restart: unless-stopped
    command: [nats-server, --config, /etc/nats/nats-password.conf, --addr, 0.0.0.0]
    working_dir: /data
    environment:
      # NATS reads a variable as it reads its file, so without the quotes a password could pass for a number.
      NATS_PASSWORD: '"${NATS_PASSWORD:?see docs/operations.md}"'
    volumes:
      - ./nats.conf:/etc/nats/nats.conf:ro
      - ./deploy/nats-password.conf:/etc/nats/nats-password.conf:ro
      - nats:/data

  mail:
    image: axllent/mailpit:v1.27
    restart: unless-stopped
    ports: ["127.0.0.1:8025:8025"]
    environment:
      MP_SMTP_TLS_CERT: /certificates/server.pem
      MP_SMTP_TLS_KEY: /certificates/server.key
    volumes: ["certificates:/certificates:ro"]
    depends_on:
      certificate: { condition: service_completed_successfully }

  # Builds the nodes' image. Mail leaves a node only over TLS, so it also makes the catcher a certificate, once.
  certificate:
    build: .
    image: tallygate:local
    user: root
    network_mode: none
    working_dir: /certificates
    volumes: ["certificates:/certificates"]
    entrypoint:
      - sh
      - -c
      - >-
        test -s server.pem || openssl req -x509 -days 3650 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256
        -subj /CN=mail -addext subjectAltName=DNS:mail -addext basicConstraints=critical,CA:FALSE
        -keyout server.key -out server.pem

networks:
  default:
    ipam:
      config: [{ subnet: 172.29.87.0/24, ip_range: 172.29.87.128/25 }]

volumes:
  certificates:
  nats:
  postgres:
