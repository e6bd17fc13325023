"""`pytest --bench FILE` runs the driver contract tests, and no others, on that bench."""


def pytest_ignore_collect(collection_path, config):
    others = collection_path.is_file() and collection_path.name != "test_contract.py"
    return True if others and config.getoption("bench") else None
