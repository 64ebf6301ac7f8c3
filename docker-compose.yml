# Paper-trades a synthetic replay against a simulated controller. See docs/container.md.

x-trader: &trader
  build: .
  init: true
  # A replay ends. For a site that trades without end, use unless-stopped.
  restart: on-failure
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    mosquitto:
      condition: service_started

services:
  passwords:
    image: eclipse-mosquitto:2
    entrypoint: [sh, /etc/deploy/make-passwords.sh, /secrets]
    volumes:
      - ./deploy:/etc/deploy:ro
      - broker-secrets:/secrets/broker
      - agent-secrets:/secrets/agent
      - plant-secrets:/secrets/plant
      - party-secrets:/secrets/party
      - operator-secrets:/secrets/operator
      - postgres-secrets:/secrets/postgres

  mosquitto:
    image: eclipse-mosquitto:2
    command: [mosquitto, -c, /etc/deploy/mosquitto.conf]
    restart: unless-stopped
    depends_on:
      passwords:
        condition: service_completed_successfully
    ports: ["127.0.0.1:1883:1883", "127.0.0.1:1884:1884"]
    volumes:
      - ./deploy:/etc/deploy:ro
      - broker-secrets:/secrets/broker:ro
      - party-secrets:/secrets/party:ro
      - operator-secrets:/secrets/operator:ro
      - broker:/mosquitto/data

  agent:
    <<: *trader
    command: [run, /etc/deploy/site.toml, "${TRADER_MODE:---plant=mqtt}"]
    environment:
      # Set TRADER_REPLAY to nothing, and it trades the site file's live feeds in real time.
      TRADER_REPLAY: ${TRADER_REPLAY-synthetic}
      TRADER_SPEED: ${TRADER_SPEED:-300}
      TRADER_LEDGER: ${TRADER_LEDGER:-/data/ledger.db}
      PGPASSFILE: /secrets/agent/pgpass
    stop_grace_period: 30s
    ports: ["127.0.0.1:8480:8480"]
    volumes:
      - ./deploy:/etc/deploy:ro
      - agent-secrets:/secrets/agent:ro
      - ledger:/data

  plant-sim:
    <<: *trader
    command:
      - plant-sim
      - /etc/deploy/site.toml
      - --broker=mqtt://mosquitto:1883
      - --username=plant
      - --password-file=/secrets/plant/password
    healthcheck:
      disable: true
    volumes:
      - ./deploy:/etc/deploy:ro
      - plant-secrets:/secrets/plant:ro

  # In place of plant-sim, for the site file's [[devices]]. See docs/bridge.md.
  bridge:
    <<: *trader
    profiles: [bridge]
    restart: unless-stopped
    command:
      - bridge
      - /etc/deploy/site.toml
      - --username=plant
      - --password-file=/secrets/plant/password
    environment:
      TRADER_READ_ONLY: ${TRADER_READ_ONLY:-true}
    stop_grace_period: 60s  # for it to release the devices
    healthcheck:
      disable: true
    volumes:
      - ./deploy:/etc/deploy:ro
      - plant-secrets:/secrets/plant:ro
      - devices:/data

  # A pool in two shards, in real time: docker compose --profile pool up shard-1 shard-2 pool-sim
  shard-1: &shard
    <<: *trader
    profiles: [pool]
    restart: unless-stopped
    command: [run, /etc/deploy/pool/pool.toml, --plant, mqtt]
    environment:
      TRADER_LEDGER: postgresql://trader@postgres/ledger
      TRADER_SPOOL: /data/spool  # shared, so that either can store what the other left
      PGPASSFILE: /secrets/agent/pgpass
    depends_on:
      mosquitto:
        condition: service_started
      postgres:
        condition: service_started
    stop_grace_period: 30s
    ports: ["127.0.0.1:8481:8480"]
    volumes:
      - ./deploy:/etc/deploy:ro
      - agent-secrets:/secrets/agent:ro
      - ledger:/data

  shard-2:
    <<: *shard
    ports: ["127.0.0.1:8482:8480"]

  pool-sim:
    <<: *trader
    profiles: [pool]
    command:
      - plant-sim
      - /etc/deploy/pool/pool.toml
      - --broker=mqtt://mosquitto:1883
      - --username=plant
      - --password-file=/secrets/plant/password
    healthcheck:
      disable: true
    volumes:
      - ./deploy:/etc/deploy:ro
      - plant-secrets:/secrets/plant:ro

  postgres:
    image: postgres:15
    profiles: [postgres, pool]
    restart: unless-stopped
    environment:
      POSTGRES_USER: trader
      POSTGRES_DB: ledger
      POSTGRES_PASSWORD_FILE: /secrets/postgres/password
    depends_on:
      passwords:
        condition: service_completed_successfully
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - postgres-secrets:/secrets/postgres:ro
      - postgres:/var/lib/postgresql/data

volumes:
  ledger:
  devices:
  postgres:
  broker:
  broker-secrets:
  party-secrets:
  agent-secrets:
  plant-secrets:
  operator-secrets:
  postgres-secrets:
