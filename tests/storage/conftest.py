import os

import pytest


@pytest.fixture
def postgres_url():
    url = os.environ.get("ARLCH_TEST_POSTGRES")
    if not url:
        reason = "no PostgreSQL server: set ARLCH_TEST_POSTGRES to the URL of a scratch database"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return url


@pytest.fixture
def location(request, tmp_path):
    """Where the storage named by the test's parameter lives."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres_url")
    return f"sqlite:///{tmp_path}/study.db" if request.param == "sqlite" else str(tmp_path / "log")
