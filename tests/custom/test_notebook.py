"""From a real IPython kernel, with cells that are edited and run again."""

import os
import sys

from jupyter_client import KernelManager

MODEL = """
RATE = {rate}
noise = np.random.default_rng()
@dataclasses.dataclass
class Stock:
    size: float
    def grown(self):
        return self.size * RATE
def draw(rng, stock):
    return {{"x": np.mean([stock.grown()]), "noise": noise.normal()}}
"""
CALL = """
tree = egi.simulate(draw, 40, out="out", arguments={{"stock": Stock(2.0)}}, {keys})
mean = float(tree["summary/x"])
print("mean", mean, "distinct", len(np.unique(tree["simulation/noise"])))
"""


def test_cells_that_are_edited_and_run_again(tmp_path):
    manager = KernelManager(transport="ipc" if os.name == "posix" else "tcp", connection_file=str(tmp_path / "k.json"))
    manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    manager.start_kernel(cwd=tmp_path, env=os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")})
    client = manager.blocking_client()
    client.start_channels()

    def cell(code):
        shown = []

        def keep(message):
            shown.append(message["content"].get("text", "") + message["content"].get("evalue", ""))

        client.execute_interactive(code, output_hook=keep, timeout=200)
        return "".join(shown)

    try:
        client.wait_for_ready(120)
        cell("import dataclasses, egi, numpy as np")
        cell(MODEL.format(rate=1))
        assert "mean 2.0 distinct 40" in cell(CALL.format(keys="cluster='local'"))
        cell("# a comment\n" + MODEL.format(rate=1))
        assert "nothing to compute" in cell(CALL.format(keys="cluster='serial'"))
        cell("RATE = 3")
        assert "has changed" in cell(CALL.format(keys="cluster='serial'"))
        assert "mean 6.0 distinct 40" in cell(CALL.format(keys="cluster='pool', overwrite=True"))
        assert "5" in cell("RATE = 5; print(Stock(1).grown())")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
