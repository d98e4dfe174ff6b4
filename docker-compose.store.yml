# Keeps keys, model and ciphertexts in an S3 server, and only the queue in Redis:
#   docker compose -f docker-compose.yml -f docker-compose.store.yml up

x-client: &client
  environment:
    VOLLEY_STORE: s3://volley
    AWS_ENDPOINT_URL: http://store:9000

services:
  setup:
    volumes:
      - store:/work/store

  store:
    image: ${STORE_IMAGE:-quay.io/minio/minio:RELEASE.2025-01-20T14-49-07Z}
    entrypoint: [bash, control/volley-compose, store]
    command: [--quiet]
    environment:
      HOME: /work/store
      MINIO_BROWSER: "off"
      MINIO_UPDATE: "off"
    user: "10001:10001"
    working_dir: /work
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    networks: [queue]
    restart: on-failure:5
    depends_on:
      setup:
        condition: service_completed_successfully
    volumes:
      - control:/work/control:ro
      - store:/work/store

  coordinator: *client
  worker: *client
  decryptor: *client

volumes:
  store:
