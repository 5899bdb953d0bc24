network: hoodi
datadir: /var/lib/cresset-validator
# suggested-fee-recipient: 0x...
enable-doppelganger-protection: true
metrics: true
