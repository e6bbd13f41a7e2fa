"""Ctrl-C ends long calls. One child process runs them all, and is interrupted in each.

The wait is generous, so that a loaded machine passes; each call would take minutes.
`python -m benchmarks startup` measures how soon they really end.
"""

import sys

import pytest

from benchmarks.interrupts import CALLS, Child

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]


@pytest.fixture(scope="module")
def child():
    with Child() as running:
        yield running


@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_ends_the_call_and_its_threads(child, name):
    assert child.interrupt(name, after=1.0, patience=20) is not None
