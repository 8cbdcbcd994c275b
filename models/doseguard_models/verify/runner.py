"""Running a .tflite file in the real interpreter, on real numbers."""

from collections.abc import Mapping

from doseguard.errors import InputError
from doseguard.forecast.interpreter import open_interpreter
from doseguard_models.verify.graph import Array, Graph


class TfliteRunner:
    def __init__(self, data: bytes, graph: Graph) -> None:
        self.graph = graph
        self._slots = {tensor: slot for slot, tensor in enumerate(graph.tensors)}
        try:
            self._interpreter = open_interpreter(data)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"the interpreter cannot load the model: {error}") from error

    def misdeclared_tensors(self) -> list[str]:
        """The runtime works shapes out again, and a proof about other shapes would be void."""
        return [
            self.graph.tensors[details["index"]].name
            for details in self._interpreter.get_tensor_details()
            if details["index"] < len(self.graph.tensors)
            and tuple(details["shape"]) != self.graph.tensors[details["index"]].shape
        ]

    def run(self, feed: Mapping[str, Array]) -> dict[str, Array]:
        for tensor in self.graph.inputs:
            self._interpreter.set_tensor(self._slots[tensor], tensor.stored(feed[tensor.name]))
        try:
            self._interpreter.invoke()
        except RuntimeError as error:
            raise InputError(f"the interpreter cannot run the model: {error}") from error
        return {
            tensor.name: tensor.real(self._interpreter.get_tensor(self._slots[tensor]))
            for tensor in self.graph.outputs
        }
