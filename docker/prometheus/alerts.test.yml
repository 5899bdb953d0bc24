# Each series is healthy for an hour, and then at fault for an hour.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{instance="CressetDown",job="cresset-beacon"}'
        values: 1x60 0x60
      - series: 'beacon_sync_state{instance="CressetNotSynced"}'
        values: 1x60 2x60
      - series: 'beacon_head_slot{instance="CressetHeadStuck"}'
        values: 0+5x60 300x60
      - series: 'cresset_engine_online{instance="CressetEngineDown"}'
        values: 1x60 0x60
      - series: 'cresset_engine_disputes_total{instance="CressetEnginesDisagree"}'
        values: 0x60 1x60
      - series: 'cresset_head_optimistic{instance="CressetOptimistic"}'
        values: 0x60 1x60
      - series: 'beacon_finalized_epoch{instance="CressetNoFinality"}'
        values: 0+1x60 60x60
      - series: 'beacon_sync_state{instance="CressetNoFinality"}'
        values: 1x60 1x60
      - series: 'libp2p_peers{instance="CressetFewPeers"}'
        values: 80x60 3x60
      - series: 'cresset_clock_wrong{instance="CressetClockWrong"}'
        values: 0x60 1x60
      - series: 'cresset_unknown_fork_epoch{instance="CressetUnknownFork"}'
        values: 0x60 500000x60
      - series: 'cresset_disk_low{instance="CressetDiskLow"}'
        values: 0x60 1x60
      - series: 'cresset_disk_full{instance="CressetDiskFull"}'
        values: 0x60 1x60
      - series: 'cresset_damage_found_total{instance="CressetDamage",kind="block"}'
        values: 0x60 1x60
      - series: 'cresset_monitor_lapses_total{instance="CressetProposalMissed",duty="proposal",cause="reorg"}'
        values: 0x60 1x60
      - series: 'cresset_monitor_overdue_votes{instance="CressetVotesOverdue"}'
        values: 1x60 40x60
      - series: 'cresset_monitor_validators{instance="CressetVotesOverdue",status="active"}'
        values: 100x60 100x60
      - series: 'cresset_monitor_validators{instance="CressetValidatorSlashed",status="slashed"}'
        values: 0x60 1x60
      - series: 'cresset_validator_slashing_refusals_total{instance="CressetSigningRefused"}'
        values: 0x60 1x60
      - series: 'cresset_validator_beacon_node_health{instance="CressetNoUsableNode",node="a",health="synced"}'
        values: 1x60 0x60
      - series: 'cresset_validator_beacon_node_health{instance="CressetNoUsableNode",node="b",health="synced"}'
        values: 0x60 0x60
    alert_rule_test:
      - { alertname: CressetDown, eval_time: 59m }
      - alertname: CressetDown
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetDown, job: cresset-beacon }
            exp_annotations:
              summary: The process does not answer
              description: Look at its log, and run cresset doctor with its flags.
      - { alertname: CressetNotSynced, eval_time: 59m }
      - alertname: CressetNotSynced
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetNotSynced }
            exp_annotations:
              summary: The node is behind the chain
              description: Its dashboard says why.
      - { alertname: CressetHeadStuck, eval_time: 59m }
      - alertname: CressetHeadStuck
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetHeadStuck }
            exp_annotations:
              summary: The head has not moved for five minutes
              description: Check the execution client, the peers and the disk.
      - { alertname: CressetEngineDown, eval_time: 59m }
      - alertname: CressetEngineDown
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetEngineDown }
            exp_annotations:
              summary: No execution client answers
              description: The node's log gives the cause.
      - { alertname: CressetEnginesDisagree, eval_time: 59m }
      - alertname: CressetEnginesDisagree
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetEnginesDisagree }
            exp_annotations:
              summary: Execution clients disagree on a payload
              description: The log names them. Replace the one that is at fault.
      - { alertname: CressetOptimistic, eval_time: 59m }
      - alertname: CressetOptimistic
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: warning, instance: CressetOptimistic }
            exp_annotations:
              summary: The execution client has not verified the head
              description: Validators have no duties until it has synced.
      - { alertname: CressetNoFinality, eval_time: 59m }
      - alertname: CressetNoFinality
        eval_time: 100m
        exp_alerts:
          - exp_labels: { severity: warning, instance: CressetNoFinality }
            exp_annotations:
              summary: The chain is not finalizing
              description: Compare the head with another node's.
      - { alertname: CressetFewPeers, eval_time: 59m }
      - alertname: CressetFewPeers
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: warning, instance: CressetFewPeers }
            exp_annotations:
              summary: The node has fewer than 10 peers
              description: Check the firewall and the clock.
      - { alertname: CressetClockWrong, eval_time: 59m }
      - alertname: CressetClockWrong
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetClockWrong }
            exp_annotations:
              summary: The clock differs from the peers'
              description: Check the time service.
      - { alertname: CressetUnknownFork, eval_time: 59m }
      - alertname: CressetUnknownFork
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetUnknownFork }
            exp_annotations:
              summary: Most peers announce a fork that the node does not know
              description: Upgrade before its epoch.
      - { alertname: CressetDiskLow, eval_time: 59m }
      - alertname: CressetDiskLow
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: warning, instance: CressetDiskLow }
            exp_annotations:
              summary: The disk is nearly full
              description: Make room.
      - { alertname: CressetDiskFull, eval_time: 59m }
      - alertname: CressetDiskFull
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetDiskFull }
            exp_annotations:
              summary: The database cannot be written
              description: Make room. The node goes on by itself.
      - { alertname: CressetDamage, eval_time: 59m }
      - alertname: CressetDamage
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: warning, instance: CressetDamage, kind: block }
            exp_annotations:
              summary: The node has found damage in its database
              description: It mends what it can. Check the disk and the memory.
      - { alertname: CressetProposalMissed, eval_time: 59m }
      - alertname: CressetProposalMissed
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetProposalMissed, duty: proposal, cause: reorg }
            exp_annotations:
              summary: A watched validator has missed its block
              description: The label cause says why.
      - { alertname: CressetVotesOverdue, eval_time: 59m }
      - alertname: CressetVotesOverdue
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetVotesOverdue }
            exp_annotations:
              summary: Watched validators' votes are not reaching the chain
              description: Check the validator client. The causes follow within two epochs.
      - { alertname: CressetValidatorSlashed, eval_time: 59m }
      - alertname: CressetValidatorSlashed
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetValidatorSlashed, status: slashed }
            exp_annotations:
              summary: A watched validator has been slashed
              description: Stop every client that holds its key, and find out why.
      - { alertname: CressetSigningRefused, eval_time: 59m }
      - alertname: CressetSigningRefused
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetSigningRefused }
            exp_annotations:
              summary: Slashing protection has refused to sign
              description: Check the clock and the beacon nodes. Never delete the history.
      - { alertname: CressetNoUsableNode, eval_time: 59m }
      - alertname: CressetNoUsableNode
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: CressetNoUsableNode, health: synced }
            exp_annotations:
              summary: The validator client has no synced beacon node
              description: Its log gives the state of each.
