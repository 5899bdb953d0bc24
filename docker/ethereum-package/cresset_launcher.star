"""Cresset's beacon node for ethereum-package. It belongs in src/cl/cresset/ there; docs/deployment.md has the steps."""

constants = import_module("../../package_io/constants.star")
input_parser = import_module("../../package_io/input_parser.star")
node_metrics = import_module("../../node_metrics_info.star")
shared_utils = import_module("../../shared_utils/shared_utils.star")
cl_context = import_module("../cl_context.star")
readiness = import_module("../cl_node_ready_conditions.star")
cl_shared = import_module("../cl_shared.star")

_DATADIR = "/data"
_HTTP_PORT = 5052
_METRICS_PORT = 5054
_LEVELS = {getattr(constants.GLOBAL_LOG_LEVEL, level): level for level in ["error", "warn", "info", "debug", "trace"]}

def new_cresset_launcher(el_cl_genesis_data, jwt_file):
    return struct(genesis = el_cl_genesis_data, jwt = jwt_file)

def _chain_flags(network, boot_records, checkpoint_url):
    if network in constants.PUBLIC_NETWORKS:
        flags = {"network": network}
    else:
        flags = {"testnet-dir": constants.GENESIS_CONFIG_MOUNT_PATH_ON_CONTAINER, "enable-private-discovery": "true"}
    if boot_records:
        flags["boot-nodes"] = ",".join(boot_records[:constants.MAX_ENR_ENTRIES])
    if checkpoint_url:
        flags["checkpoint-sync-url"] = checkpoint_url
    else:
        flags["allow-insecure-genesis-sync"] = "true"
    return flags

# The package passes the same arguments to every client's launcher.
def get_beacon_config(
        plan,
        launcher,
        beacon_service_name,
        participant,
        global_log_level,
        bootnode_contexts,
        el_context,
        full_name,
        node_keystore_files,
        snooper_el_engine_context,
        persistent,
        tolerations,
        node_selectors,
        checkpoint_sync_enabled,
        checkpoint_sync_url,
        port_publisher,
        participant_index,
        network_params,
        extra_files_artifacts,
        backend,
        tempo_otlp_grpc_url,
        otel_otlp_grpc_url = None,
        bootnode_enr_override = None,
        cl_binary_artifact = None):
    if port_publisher.cl_enabled or cl_binary_artifact != None:
        fail("Cresset's launcher takes neither published ports nor a binary of your own")
    if node_keystore_files and not participant.use_separate_vc:
        fail("Cresset's node runs no validators: set use_separate_vc, with a vc_type")

    records = [bootnode_enr_override] if bootnode_enr_override else [node.enr for node in bootnode_contexts or [] if node.enr]
    flags = _chain_flags(network_params.network, records, checkpoint_sync_url if checkpoint_sync_enabled else None)
    flags.update({
        "datadir": _DATADIR,
        "debug-level": input_parser.get_client_log_level_or_default(participant.cl_log_level, global_log_level, _LEVELS),
        "disable-enr-auto-update": "true",
        "disable-packet-filter": "true",
        "disable-upnp": "true",
        "enr-address": constants.PRIVATE_IP_ADDRESS_PLACEHOLDER,
        "execution-endpoint": cl_shared.get_execution_engine_endpoint(participant, el_context, snooper_el_engine_context),
        "execution-jwt": constants.JWT_MOUNT_PATH_ON_CONTAINER,
        "http": "true",
        "http-address": "0.0.0.0",
        "metrics": "true",
        "metrics-address": "0.0.0.0",
        "suggested-fee-recipient": constants.VALIDATING_REWARDS_ACCOUNT,
        "supernode": "true" if participant.supernode else "false",
        "validator-monitor-auto": "true",
    })

    mounts = dict(shared_utils.process_extra_mounts(plan, participant.cl_extra_mounts, extra_files_artifacts))
    mounts[constants.GENESIS_DATA_MOUNTPOINT_ON_CLIENTS] = launcher.genesis.files_artifact_uuid
    mounts[constants.JWT_MOUNTPOINT_ON_CLIENTS] = launcher.jwt
    if persistent:
        mounts[_DATADIR] = cl_shared.get_beacon_data_directory(beacon_service_name, participant, network_params, constants.CL_TYPE.cresset)

    ports = {
        constants.TCP_DISCOVERY_PORT_ID: 9000,
        constants.UDP_DISCOVERY_PORT_ID: 9000,
        constants.QUIC_DISCOVERY_PORT_ID: 9001,
        constants.HTTP_PORT_ID: _HTTP_PORT,
        constants.METRICS_PORT_ID: _METRICS_PORT,
    }
    service = {
        "cmd": ["beacon"] + ["--%s=%s" % pair for pair in flags.items()] + participant.cl_extra_params,
        "env_vars": participant.cl_extra_env_vars,
        "files": mounts,
        "image": participant.cl_image,
        "labels": shared_utils.label_maker(
            client = constants.CL_TYPE.cresset,
            client_type = constants.CLIENT_TYPES.cl,
            image = participant.cl_image[-constants.MAX_LABEL_LENGTH:],
            connected_client = el_context.client_name,
            extra_labels = participant.cl_extra_labels,
            supernode = participant.supernode,
        ),
        "node_selectors": node_selectors,
        "ports": shared_utils.get_port_specs(ports, wait = None),
        "private_ip_address_placeholder": constants.PRIVATE_IP_ADDRESS_PLACEHOLDER,
        "tolerations": tolerations,
        # Kurtosis mounts its folders for root.
        "user": User(uid = 0, gid = 0),
    }
    if not participant.skip_start:
        service["ready_conditions"] = readiness.get_ready_conditions(constants.HTTP_PORT_ID)
    cl_shared.apply_resource_limits(service, participant)
    return ServiceConfig(**service)

def get_cl_context(plan, service_name, service, participant, snooper_el_engine_context, node_keystore_files, node_selectors):
    record, address, peer_id = cl_shared.get_beacon_node_identity(plan, service_name, participant)
    scrape_target = "%s:%d" % (service.name, _METRICS_PORT)
    return cl_context.new_cl_context(
        beacon_http_url = "http://%s:%d" % (service.name, _HTTP_PORT),
        beacon_service_name = service_name,
        cl_nodes_metrics_info = [node_metrics.new_node_metrics_info(service_name, "/metrics", scrape_target)],
        client_name = "cresset",
        enr = record,
        http_port = _HTTP_PORT,
        ip_addr = service.name,
        ip_address = service.ip_address,
        multiaddr = address,
        peer_id = peer_id,
        snooper_el_engine_context = snooper_el_engine_context,
        snooper_enabled = participant.snooper_enabled,
        supernode = participant.supernode,
        validator_keystore_files_artifact_uuid = getattr(node_keystore_files, "files_artifact_uuid", ""),
    )
