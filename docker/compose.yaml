# UAV_API_TOKEN=... docker compose -f docker/compose.yaml up, then open http://127.0.0.1:8080/
x-common: &common
  image: uav-handover
  init: true

services:
  controller:
    <<: *common
    pull_policy: build # or Compose would pull whatever a registry has under that name
    build: {context: .., dockerfile: docker/Dockerfile}
    command: ryu-manager ryu_apps.handover --wsapi-host 0.0.0.0 --ofp-listen-host 127.0.0.1
    environment:
      UAV_API_TOKEN: ${UAV_API_TOKEN:?choose a token for the REST API}
      UAV_SCENARIO: /opt/uav-handover/topologies/scenarios/paper-example.yaml
      UAV_WAIT_FOR_SPARE: "true"
      # No UAV_STATE_DIR: the emulator builds a new mesh at each start.
    ports: ["127.0.0.1:8080:8080"]

  emulator:
    <<: *common
    pull_policy: never # it has the controller's image; two builds of one tag would race
    command: uavctl emulate --controller 127.0.0.1:6653
    environment:
      UAV_API_TOKEN: ${UAV_API_TOKEN:?choose a token for the REST API}
    network_mode: service:controller
    privileged: true
    depends_on: [controller]
