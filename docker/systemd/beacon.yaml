network: hoodi
datadir: /var/lib/cresset-beacon
# A Beacon API that you trust, for the first start:
# checkpoint-sync-url: https://...
execution-endpoint: http://127.0.0.1:8551
execution-jwt: /etc/cresset/jwt.hex
http: true
metrics: true
validator-monitor-auto: true
