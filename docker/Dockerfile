# Build from the project folder: docker build -f docker/Dockerfile -t uav-handover .
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates ethtool iproute2 mininet net-tools openvswitch-switch python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/uav-handover
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1
RUN python3 -m venv /opt/venv \
    && pip install "/opt/uav-handover[mavlink]" \
    && uavctl install-ryu

CMD ["uavctl", "demo"]
