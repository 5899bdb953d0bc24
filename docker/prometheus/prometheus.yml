global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: cresset-beacon
    static_configs:
      - targets: ["beacon:5054"]
  # Without validators, remove this job, or its alert stays on.
  - job_name: cresset-validator
    static_configs:
      - targets: ["validator:5064"]
