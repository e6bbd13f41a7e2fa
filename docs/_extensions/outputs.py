"""Run the code of some pages, and show what it prints and draws under each block."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)


def add_outputs(app, page, source):
    if page not in app.config.pages_with_outputs:
        return
    folder = Path(app.srcdir, "generated", "pictures").resolve()
    folder.mkdir(parents=True, exist_ok=True)
    namespace = {"__name__": "__page__"}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[1], page, "exec"), namespace)
        parts = [block[0]]
        if text := printed.getvalue().rstrip():
            parts.append(f"```text\n{text}\n```\n")
        for number in plt.get_fignums():
            name = f"{page}_{block.start()}_{number}.png"
            plt.figure(number).savefig(folder / name, dpi=90)
            parts.append(f"![What the code above draws](generated/pictures/{name})\n")
        plt.close("all")
        return "\n".join(parts)

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        source[0] = BLOCK.sub(run, source[0])


def setup(app):
    app.add_config_value("pages_with_outputs", [], "env")
    app.connect("source-read", add_outputs)
