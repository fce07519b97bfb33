# Build from the top of the repository: docker build -f docker/Dockerfile -t classifier .
# Both images must be the same release of Debian or Ubuntu, since DPDK's ABI goes with the release.
ARG BUILD_IMAGE=golang:1.26-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
# Packages and modules come first, so that a change to the source reuses their layer.
COPY go.mod go.sum ./
COPY scripts/deps.sh scripts/
RUN scripts/deps.sh deb && go mod download
COPY . .
RUN make deb

# Intel E810 cards need ice.pkg, which is not free software and so is not in this image.
# Mount the host's: -v /lib/firmware:/lib/firmware:ro
FROM ${RUNTIME_IMAGE}
RUN --mount=type=bind,from=build,source=/src/dist,target=/dist \
    apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /dist/*.deb \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*
LABEL org.opencontainers.image.title=classifier org.opencontainers.image.licenses=Apache-2.0
EXPOSE 8080
ENTRYPOINT ["/usr/bin/classifier"]
CMD ["demo"]
