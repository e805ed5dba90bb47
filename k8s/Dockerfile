# From the repository's root: docker build -f k8s/Dockerfile --target services|worker|worker-gpu .
# `npm run test:images` builds the images, and runs work in them.

ARG NODE_IMAGE=node:22.24.0-bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /source
COPY . .
RUN npm run build && node k8s/dist/assemble.js /opt/ohmline/app

# Nothing is written outside /tmp and the home, so any user can run it.
FROM ${NODE_IMAGE} AS services
COPY --from=build /opt/ohmline/app /opt/ohmline/app
# ssh and some of Python's libraries refuse a user who has no name.
RUN ln -s /opt/ohmline/app/apps/cli/bin/om.js /usr/local/bin/om \
  && useradd --uid 10001 --no-log-init --no-create-home --home-dir /tmp ohmline
ENV NODE_ENV=production HOME=/tmp USER=ohmline
USER 10001
CMD ["om", "--help"]

FROM services AS worker
USER 0
# Debian's archive keeps only its newest builds, so a pinned version would soon be gone.
# hadolint ignore=DL3008
RUN apt-get update \
  && apt-get install --yes --no-install-recommends ca-certificates git libgomp1 openssh-client python3 python3-venv tini \
  && rm -rf /var/lib/apt/lists/*
RUN --mount=type=bind,from=build,source=/source,target=/source,rw \
  PIP_NO_CACHE_DIR=1 sh /source/k8s/install-python.sh /opt/ohmline/python
# GKE mounts NVIDIA's driver there, and sets no variable for it. Users may bring a GPU's library as a requirement.
ENV OHMLINE_PYTHON=/opt/ohmline/python/bin/python \
  LD_LIBRARY_PATH=/usr/local/nvidia/lib:/usr/local/nvidia/lib64 \
  PATH=$PATH:/usr/local/nvidia/bin
USER 10001
# It collects the processes that users' code leaves behind.
ENTRYPOINT ["tini", "--"]
CMD ["node", "/opt/ohmline/app/services/worker/dist/main.js"]

# PyTorch's wheels bring CUDA's libraries, and the node's runtime brings the driver.
FROM worker AS worker-gpu
# The last release whose wheels bring CUDA 12, for drivers from 525 on. Later ones bring CUDA 13, which needs 580.
ARG GPU_REQUIREMENT="torch==2.10.*"
USER 0
RUN --mount=type=bind,from=build,source=/source,target=/source,rw \
  PIP_NO_CACHE_DIR=1 sh /source/k8s/install-python.sh /opt/ohmline/python "$GPU_REQUIREMENT"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001
