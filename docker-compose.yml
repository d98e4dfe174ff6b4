# `docker compose up` classifies the MNIST test set, or your images, and ends by itself.
# docs/deployment.md lists the variables.

x-confined: &confined
  user: "10001:10001"
  working_dir: /work
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [queue]
  depends_on:
    setup:
      condition: service_completed_successfully

x-image: &image ${CONTAINER_IMAGE:-volley:local}

x-job: &job
  VOLLEY_REDIS_URL: redis://redis
  VOLLEY_JOB: compose
  VOLLEY_LOG:
  VOLLEY_LOG_FORMAT:

# A variable without a value is passed on if it is set.
x-images: &images
  VOLLEY_IMAGES:
  VOLLEY_LABELS:
  VOLLEY_LIMIT:
  VOLLEY_RESIZE:
  VOLLEY_INVERT:
  VOLLEY_PIXEL_MAX:
  VOLLEY_CHANNEL_AXIS:
  VOLLEY_MEAN:
  VOLLEY_STD:
  VOLLEY_MEMORY_GB:

services:
  # Clears the last run and makes a new Redis password. The only service that runs as root.
  setup:
    image: *image
    build:
      context: .
      args:
        RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
        RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
    command: [volley-compose, setup]
    user: "0:0"
    read_only: true
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    security_opt: ["no-new-privileges:true"]
    network_mode: none
    volumes:
      - control:/work/control
      - exchange:/work/exchange
      - redis:/work/redis
      - cache:/work/cache
      - ${FILES:-./files}/results:/work/files/results

  redis:
    <<: *confined
    image: ${REDIS_IMAGE:-redis:7-bookworm}
    entrypoint: [bash, control/volley-compose, redis]
    command: >-
      --dir redis --appendonly yes --save "" --maxmemory-policy noeviction --loglevel warning
    restart: on-failure:5
    volumes:
      - control:/work/control:ro
      - redis:/work/redis

  # Encrypts the model and the images, and queues the tasks.
  coordinator:
    <<: *confined
    image: *image
    command: [volley-compose, coordinator]
    environment:
      <<: [*job, *images]
      VOLLEY_MODEL:
      VOLLEY_SCHEDULE:
      VOLLEY_CALIBRATE:
      VOLLEY_WINDOW:
      VOLLEY_BATCH_SIZE:
      VOLLEY_EXPECTED_IMAGES:
      VOLLEY_PUBLIC_WEIGHTS:
      VOLLEY_AGREEMENT:
    volumes:
      - control:/work/control
      - exchange:/work/exchange
      - ${FILES:-./files}/model:/work/files/model:ro
      - ${FILES:-./files}/images:/work/files/images:ro
      # For weights that do not fit in memory, so it is a volume and no tmpfs.
      - /tmp

  worker:
    <<: *confined
    image: *image
    command: [volley-compose, worker]
    environment:
      <<: *job
      VOLLEY_THREADS:
      VOLLEY_LEASE:
      VOLLEY_CACHE: cache
      VOLLEY_CACHE_GB:
      VOLLEY_MEMORY_GB:
    restart: on-failure:5
    deploy:
      replicas: ${WORKERS:-2}
    volumes:
      - cache:/work/cache
      - control:/work/control:ro
      - /tmp

  # Makes the keys and decrypts the results. It alone has the secret key, and it never has the model.
  decryptor:
    <<: *confined
    image: *image
    command: [volley-compose, decryptor]
    environment:
      <<: [*job, *images]
      VOLLEY_CLASSES:
      VOLLEY_OUT:
    volumes:
      - secret:/work/secret
      - control:/work/control
      - exchange:/work/exchange
      - ${FILES:-./files}/images:/work/files/images:ro
      - ${FILES:-./files}/results:/work/files/results

networks:
  queue:
    internal: true

volumes:
  cache:
  control:
  exchange:
  redis:
  secret:
