# Three masters and three slaves, secured, on one machine. docs/operations.md has the steps.

x-container: &container
  image: ${TANDEM_IMAGE:-tandem}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-master: &master
  <<: *container
  restart: unless-stopped
  environment:
    TANDEM_SECURE: /secure
    TANDEM_LISTEN: ":8080"
    TANDEM_REGISTRATION: ":9090"
    TANDEM_HTTP: ":8000"
    # A container's address can change, so servers advertise names and listen on wildcards.
    TANDEM_PEER_LISTEN: ":7070"
    TANDEM_PEERS: master1=master1:7070,master2=master2:7070,master3=master3:7070

x-slave: &slave
  <<: *container
  # A slave that has left the ring exits with status 0, and would join again if restarted.
  restart: on-failure
  environment:
    TANDEM_SECURE: /secure
    TANDEM_LISTEN: ":7000"
    TANDEM_HTTP: ":8000"
    TANDEM_MASTER: master1:9090,master2:9090,master3:9090

services:
  secure-init:
    <<: *container
    profiles: [setup]
    network_mode: none
    command: secure-init /secure master1 master2 master3 slave1 slave2 slave3 localhost ${TANDEM_LOOPBACK:-127.0.0.1}
    volumes: ["secure:/secure"]

  master1:
    <<: *master
    command: master --peer-name master1 --advertise master1
    volumes: ["master1:/data", "secure:/secure:ro"]
    ports:
      - ${TANDEM_LOOPBACK:-127.0.0.1}:8081:8080
      - ${TANDEM_LOOPBACK:-127.0.0.1}:8001:8000

  master2:
    <<: *master
    command: master --peer-name master2 --advertise master2
    volumes: ["master2:/data", "secure:/secure:ro"]
    ports:
      - ${TANDEM_LOOPBACK:-127.0.0.1}:8082:8080
      - ${TANDEM_LOOPBACK:-127.0.0.1}:8002:8000

  master3:
    <<: *master
    command: master --peer-name master3 --advertise master3
    volumes: ["master3:/data", "secure:/secure:ro"]
    ports:
      - ${TANDEM_LOOPBACK:-127.0.0.1}:8083:8080
      - ${TANDEM_LOOPBACK:-127.0.0.1}:8003:8000

  slave1:
    <<: *slave
    command: slave --advertise slave1
    volumes: ["slave1:/data", "secure:/secure:ro"]
    ports:
      - ${TANDEM_LOOPBACK:-127.0.0.1}:7001:7000

  slave2:
    <<: *slave
    command: slave --advertise slave2
    volumes: ["slave2:/data", "secure:/secure:ro"]
    ports:
      - ${TANDEM_LOOPBACK:-127.0.0.1}:7002:7000

  slave3:
    <<: *slave
    command: slave --advertise slave3
    volumes: ["slave3:/data", "secure:/secure:ro"]
    ports:
      - ${TANDEM_LOOPBACK:-127.0.0.1}:7003:7000

volumes:
  secure:
  master1:
  master2:
  master3:
  slave1:
  slave2:
  slave3:
