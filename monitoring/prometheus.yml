# Scrapes Caddy's admin endpoint, which listens on localhost. To scrape from
# another machine, see "Metrics" in docs/operations.md.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts go by this job name. Give each separate deployment a job of its own,
  # with a name that begins like this one.
  - job_name: session_guard
    static_configs:
      - targets: ["localhost:2019"] # one entry for each node
