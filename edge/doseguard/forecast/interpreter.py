"""The TFLite interpreter, from whichever of its two packages is installed."""

import importlib
from typing import Any


def open_interpreter(model: bytes) -> Any:
    """An interpreter for `model`, allocated and on one thread.

    Delegates stay off. XNNPACK rounds differently from the kernels that the certificate's search
    ran on, and announces itself on stderr.
    """
    try:
        runtime = importlib.import_module("ai_edge_litert.interpreter")
    except ImportError:
        runtime = importlib.import_module("tflite_runtime.interpreter")
    interpreter = runtime.Interpreter(
        model_content=model,
        num_threads=1,
        experimental_op_resolver_type=runtime.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
    )
    interpreter.allocate_tensors()
    return interpreter
