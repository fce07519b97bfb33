# The appliance on made-up traffic, with Prometheus and Grafana:
#   docker compose -f docker/compose.yaml up --build
# Grafana is at http://127.0.0.1:3000, and the appliance's page at http://127.0.0.1:8080.
services:
  classifier:
    image: classifier
    build:
      context: ..
      dockerfile: docker/Dockerfile
    entrypoint: [sh, -ec]
    command:
      - |
        classifier gen /tmp/traffic.pcap --flows 2000 --sizes imix --replies
        exec classifier run --config /etc/classifier/classifier.yaml
    volumes:
      - ./compose/classifier.yaml:/etc/classifier/classifier.yaml:ro
      - state:/var/lib/classifier
    ports: ["127.0.0.1:8080:8080"]
    read_only: true
    tmpfs: [/tmp, /run]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 2m
    # For real cards, name them in compose/classifier.yaml, and add:
    # devices: [/dev/vfio]
    # cap_add: [IPC_LOCK, SYS_NICE]
    # ulimits: {memlock: -1}
    # Intel E810 cards also need the volume /lib/firmware:/lib/firmware:ro, for ice.pkg.

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    volumes:
      - ./compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../monitoring/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.1.0}
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/classifier.json
    volumes:
      - ./compose/grafana-datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./compose/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/classifier.yaml:ro
      - ../monitoring/dashboard.json:/etc/grafana/dashboards/classifier.json:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  state:
  prometheus:
