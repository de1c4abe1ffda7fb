import os
from pathlib import Path

# No client may look for real credentials, or report on its use.
os.environ.update(
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    # Without EnvironmentCredential, Azure's library would ask a metadata server.
    AZURE_TOKEN_CREDENTIALS="EnvironmentCredential",
    STORAGE_EMULATOR_HOST="http://127.0.0.1:9",
    NO_GCE_CHECK="true",
    GCE_METADATA_HOST="127.0.0.1:9",
    GCE_METADATA_IP="127.0.0.1:9",
    # Or gcsfs would ask Google when a dummy token expires.
    FETCH_RAW_TOKEN_EXPIRY="false",
    GCSFS_NO_TELEMETRY="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    DO_NOT_TRACK="1",
    NO_PROXY="127.0.0.1,localhost",
    no_proxy="127.0.0.1,localhost",
)

# What follows only makes the processes that the tests start cheaper.
os.environ.update(
    # Or OpenBLAS's idle threads would spin after each import and each call.
    OPENBLAS_THREAD_TIMEOUT="4",
    # These feed the dashboard, and take a tenth of a core for each cluster.
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED="False",
    DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL="1s",
)
_paths = [
    *os.environ.get("PYTHONPATH", "").split(os.pathsep),
    str(Path(__file__).parent / "startup"),
]
os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(filter(None, _paths)))

# Git sets these for its hooks. With them, the tests would commit to the user's own clone.
for name in ("GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE"):
    os.environ.pop(name, None)
