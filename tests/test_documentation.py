"""The code in the docstrings, the README and the pages runs."""

import doctest
import re
from importlib.util import find_spec
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import sklearn_kr
from sklearn_kr import datasets, metrics, plotting

ROOT = Path(__file__).parents[1]
PUBLIC = {
    name: getattr(module, name)
    for module in (sklearn_kr, datasets, metrics, plotting)
    for name in module.__all__
}
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
IMPORT = re.compile(r"^(?:from|import) (\w+)", re.MULTILINE)

# The modules of the extra `bench`. Any other missing module is a failure.
PEERS = {"anndata", "cv2", "neo", "pyemd", "skbio", "umap"}

# On these pages, each section needs only the code above the first heading.
IN_SECTIONS = {"coming_from.md", "recipes.md"}


def programs():
    """Yield a name and the blocks of code, for each page or section that has any."""
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
        text = page.read_text(encoding="utf-8")
        if page.name in IN_SECTIONS:
            top, *sections = text.split("\n## ")
            for section in filter(PYTHON_BLOCK.search, sections):
                name = f"{page.name}: {section.splitlines()[0]}"
                yield name, PYTHON_BLOCK.findall(f"{top}\n{section}")
        elif blocks := PYTHON_BLOCK.findall(text):
            yield page.name, blocks


PAGES = dict(programs())


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_has_an_example_that_runs(name):
    runner = doctest.DocTestRunner(
        optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, module=False):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0


def test_the_reference_lists_every_public_name():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(PUBLIC) <= words


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_a_page_runs(page):
    namespace = {"__name__": "__page__"}
    for number, block in enumerate(PAGES[page], 1):
        for name in sorted(PEERS.intersection(IMPORT.findall(block))):
            if find_spec(name) is None:
                pytest.skip(f"block {number} needs {name}, of the extra 'bench'")
        exec(compile(block, f"{page}, block {number}", "exec"), namespace)
