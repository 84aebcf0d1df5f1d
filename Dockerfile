FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --package tallygate

FROM debian:bookworm-slim
# The authorities are for mail, identity providers and webhooks; curl is for the health check. Debian drops a version
# of a package when it is superseded, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl openssl \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /src/target/release/tallygate /usr/local/bin/tallygate
# A number, so that Kubernetes can tell that it is not root. A node writes no files.
USER 10001:10001
ENV TALLYGATE_HTTP__LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=3s --start-period=60s CMD ["curl", "-fsS", "http://127.0.0.1:8080/readyz"]
ENTRYPOINT ["tallygate"]
CMD ["serve"]
