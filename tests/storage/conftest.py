from tests.bridges.conftest import oracle, sample  # noqa: F401
