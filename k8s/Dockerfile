# From the repository's root: docker build -f k8s/Dockerfile --target services|worker|worker-gpu .
# Each stage is one script, which `npm run test:cluster` runs too.

ARG NODE_IMAGE=node:22.24.0-bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /source
COPY . .
RUN npm run build && node k8s/dist/assemble.js /opt/ohmline/app

# Nothing is written outside /tmp and the home, so any user can run it.
FROM ${NODE_IMAGE} AS services
COPY --from=build /opt/ohmline/app /opt/ohmline/app
RUN ln -s /opt/ohmline/app/apps/cli/bin/om.js /usr/local/bin/om
ENV NODE_ENV=production HOME=/tmp USER=ohmline
USER 10001
CMD ["om", "--help"]

FROM services AS worker
USER 0
# Debian's archive keeps only its newest builds, so a pinned version would soon be gone.
# hadolint ignore=DL3008
RUN apt-get update \
  && apt-get install --yes --no-install-recommends ca-certificates git libgomp1 python3 python3-venv tini \
  && rm -rf /var/lib/apt/lists/*
RUN --mount=type=bind,from=build,source=/source,target=/source,rw \
  PIP_NO_CACHE_DIR=1 sh /source/k8s/install-python.sh /opt/ohmline/python
ENV OHMLINE_PYTHON=/opt/ohmline/python/bin/python
USER 10001
# It collects the processes that users' code leaves behind.
ENTRYPOINT ["tini", "--"]
CMD ["node", "/opt/ohmline/app/services/worker/dist/main.js"]

# PyTorch's wheels bring CUDA's libraries, and the node's runtime brings the driver.
FROM worker AS worker-gpu
ARG GPU_REQUIREMENT="torch>=2.6,<3"
USER 0
RUN --mount=type=bind,from=build,source=/source,target=/source,rw \
  PIP_NO_CACHE_DIR=1 sh /source/k8s/install-python.sh /opt/ohmline/python "$GPU_REQUIREMENT"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001
