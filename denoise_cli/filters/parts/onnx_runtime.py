"""ONNX Runtime with its telemetry off. No other module may import it; ruff checks that."""

import os
from typing import Any

# The runtime reads this once, as it is imported. Without it, it stores a device id and a database
# of events in the user's cache, and uploads them.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime  # noqa: TID251

onnxruntime.disable_telemetry_events()  # Windows' own event tracing ignores the variable.

# One pool of memory for all the networks, since each would keep its own until the process ends.
onnxruntime.create_and_register_allocator(
    onnxruntime.OrtMemoryInfo(
        "Cpu", onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, onnxruntime.OrtMemType.DEFAULT
    ),
    onnxruntime.OrtArenaCfg({}),
)


def open_session(model: bytes, threads: int = 1) -> Any:
    """Its sums are of integers, so the number of `threads` cannot change a result."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    options.add_session_config_entry("session.force_spinning_stop", "1")
    options.add_session_config_entry("session.use_env_allocators", "1")
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # It would keep a plan for every size of tile.
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
