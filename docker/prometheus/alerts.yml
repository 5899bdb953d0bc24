groups:
  - name: cresset
    rules:
      - alert: CressetDown
        expr: up{job=~"cresset.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The process does not answer
          description: Look at its log, and run cresset doctor with its flags.
      - alert: CressetNotSynced
        expr: beacon_sync_state != 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The node is behind the chain
          description: Its dashboard says why.
      - alert: CressetHeadStuck
        expr: changes(beacon_head_slot[3m]) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The head has not moved for five minutes
          description: Check the execution client, the peers and the disk.
      - alert: CressetEngineDown
        expr: cresset_engine_online == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No execution client answers
          description: The node's log gives the cause.
      - alert: CressetEnginesDisagree
        expr: increase(cresset_engine_disputes_total[30m]) > 0
        labels: { severity: critical }
        annotations:
          summary: Execution clients disagree on a payload
          description: The log names them. Replace the one that is at fault.
      - alert: CressetOptimistic
        expr: cresset_head_optimistic == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The execution client has not verified the head
          description: Validators have no duties until it has synced.
      - alert: CressetNoFinality
        expr: changes(beacon_finalized_epoch[25m]) == 0 and beacon_sync_state == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The chain is not finalizing
          description: Compare the head with another node's.
      - alert: CressetFewPeers
        expr: libp2p_peers < 10
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The node has fewer than 10 peers
          description: Check the firewall and the clock.
      - alert: CressetClockWrong
        expr: cresset_clock_wrong == 1
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: The clock differs from the peers'
          description: Check the time service.
      - alert: CressetUnknownFork
        expr: cresset_unknown_fork_epoch > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Most peers announce a fork that the node does not know
          description: Upgrade before its epoch.
      - alert: CressetDiskLow
        expr: cresset_disk_low == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The disk is nearly full
          description: Make room.
      - alert: CressetDiskFull
        expr: cresset_disk_full == 1
        labels: { severity: critical }
        annotations:
          summary: The database cannot be written
          description: Make room. The node goes on by itself.
      - alert: CressetDamage
        expr: increase(cresset_damage_found_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: The node has found damage in its database
          description: It mends what it can. Check the disk and the memory.
      - alert: CressetProposalMissed
        expr: increase(cresset_monitor_lapses_total{duty="proposal"}[30m]) > 0
        labels: { severity: critical }
        annotations:
          summary: A watched validator has missed its block
          description: The label cause says why.
      - alert: CressetVotesOverdue
        expr: cresset_monitor_overdue_votes / ignoring (status) cresset_monitor_validators{status="active"} > 0.1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Watched validators' votes are not reaching the chain
          description: Check the validator client. The causes follow within two epochs.
      - alert: CressetValidatorSlashed
        expr: cresset_monitor_validators{status="slashed"} > 0
        labels: { severity: critical }
        annotations:
          summary: A watched validator has been slashed
          description: Stop every client that holds its key, and find out why.
      - alert: CressetSigningRefused
        expr: increase(cresset_validator_slashing_refusals_total[30m]) > 0
        labels: { severity: critical }
        annotations:
          summary: Slashing protection has refused to sign
          description: Check the clock and the beacon nodes. Never delete the history.
      - alert: CressetNoUsableNode
        expr: max without (node) (cresset_validator_beacon_node_health{health="synced"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The validator client has no synced beacon node
          description: Its log gives the state of each.
