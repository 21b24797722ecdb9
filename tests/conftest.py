import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from rimewatch.orchestration.memory import set_polars_allocator

pytest_plugins = ["tests.fleet_fixtures"]
CHECKOUT = Path(__file__).resolve().parents[1]

# As the command does. Most of the tests run it in this process, which holds millions of lasting objects.
gc.set_threshold(100_000)
set_polars_allocator()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files start first, or one worker would be left alone with them at the end."""
    longest = ("test_accuracy.py", "test_installs.py", "test_faults.py", "test_reviewing.py")
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout, which only some machines have."""
    folder = CHECKOUT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip(f"the public data is not in {folder}")
    return folder


@pytest.fixture(scope="session")
def la_haute_borne(tmp_path_factory):
    """The example's fleet folder, never run. Take a copy of it to run it."""
    places = (CHECKOUT / "la-haute-borne" / "inbox", CHECKOUT.parent / "shared" / "data" / "la-haute-borne")
    exports = [path for place in places for path in place.glob("la-haute-borne-data-*")]
    if not exports:
        pytest.skip("La Haute Borne is not here. Get it with `make data`.")
    folder = tmp_path_factory.mktemp("la-haute-borne")
    (folder / "inbox").mkdir()
    shutil.copyfile(exports[0], folder / "inbox" / exports[0].name)
    shutil.copyfile(CHECKOUT / "examples" / "la-haute-borne" / "fleet.toml", folder / "fleet.toml")
    return folder


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="session")
def copy_fleet():
    """Copy a fleet folder, which may be read-only, to a writable place."""

    def copy(source, target):
        shutil.copytree(source, target)
        for path in [target, *target.rglob("*")]:
            path.chmod(path.stat().st_mode | 0o200)
        return target

    return copy
