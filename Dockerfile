# The runtime image needs bash, util-linux and a C library no older than the Rust image's.
ARG RUST_IMAGE=rust:1-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

# The workspace without its code. It changes only with the manifests, so Docker keeps the
# dependencies that are built from it.
FROM ${RUST_IMAGE} AS skeleton
COPY . /source
RUN mkdir /skeleton && cd /source \
 && cp --parents Cargo.toml Cargo.lock */Cargo.toml /skeleton \
 && find . -name lib.rs -o -name main.rs -o -path '*/benches/*.rs' -o -path '*/examples/*.rs' \
  | while read -r target; do \
      mkdir -p "/skeleton/$(dirname "$target")" && echo 'fn main() {}' > "/skeleton/$target"; \
    done

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY --from=skeleton /skeleton .
RUN cargo build --release --locked --quiet --bins 2> log || { cat log; exit 1; }
COPY he-core he-core
COPY model model
COPY network network
COPY queue queue
COPY worker worker
COPY coordinator coordinator
# Cargo goes by modification times, and the real sources may be older than the skeleton's build.
RUN touch */src/*.rs && cargo build --release --locked --bins
COPY deploy deploy
# One tree, because Docker's older builder fails after a COPY that changes nothing.
RUN install -D -t /image/usr/local/bin target/release/volley target/release/volley-worker deploy/* \
 && install -D -m 644 -t /image/etc/ssl/certs /etc/ssl/certs/ca-certificates.crt

FROM ${RUNTIME_IMAGE}
COPY --from=build /image /
WORKDIR /work
# A new volume takes its owner from here, so the key's volume needs no help from root.
RUN install -d -o 10001 -g 10001 -m 700 secret
USER 10001:10001
CMD ["volley", "--help"]
