import signal
from pathlib import Path

import pytest

import ergosde as es

MODELS = Path(__file__).parents[1] / "config" / "models"

# A shell's background job ignores Ctrl-C, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """The slowest file goes first, so that no worker is left running it alone."""
    items.sort(key=lambda item: item.path.name != "test_workflow.py")


@pytest.fixture(scope="session")
def example1():
    return es.load_model(MODELS / "example1.yaml")


@pytest.fixture(scope="session")
def example2():
    return es.load_model(MODELS / "example2.yaml")
