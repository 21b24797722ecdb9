"""Take the manual's pictures from the tutorial's fleet: python docs/pictures.py FOLDER [DAGSTER_URL]

The lineage graph is taken only if you give the address that `rimewatch ui FOLDER` prints.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

IMAGES = Path(__file__).with_name("images")
MAIN_PATH = (
    "files",
    "scada",
    "row_flags",
    "baselines",
    "intervals",
    "event_days",
    "events",
    "turbine_days",
    "alarms",
)


def main(folder: str, dagster_url: str | None = None) -> None:
    reports = Path(folder).resolve() / "reports"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1000, "height": 900})
        tab.goto(max(reports.glob("daily/*.html")).as_uri())
        tab.screenshot(path=IMAGES / "summary.png")
        tab.locator("#attention").get_by_role("link", name="Iced").first.click()
        tab.wait_for_url("**/events/**")
        tab.screenshot(path=IMAGES / "event.png")
        tab.goto(max(reports.glob("season/*.html")).as_uri())
        tab.screenshot(path=IMAGES / "season.png")
        with subprocess.Popen(
            [sys.executable, "-m", "rimewatch", "serve", folder, "--port", "0"],
            stdout=subprocess.PIPE,
            text=True,
        ) as server:
            try:
                tab.goto(re.search(r"http://[\d.:]+", server.stdout.readline())[0])
                tab.locator("a[href*='review/event?']").first.click()
                tab.wait_for_selector(".main-svg")
                tab.screenshot(path=IMAGES / "review.png")
            finally:
                server.terminate()
        if dagster_url:
            tab.set_viewport_size({"width": 2200, "height": 680})
            selection = " or ".join(f'key:"{name}"' for name in MAIN_PATH)
            opened = ",".join(f"global@global:{group}" for group in ("inputs", "analysis"))
            tab.goto(f"{dagster_url}/asset-groups?expanded={opened}")
            tab.locator(".CodeMirror").first.click(timeout=60_000)
            tab.keyboard.insert_text(selection)
            tab.keyboard.press("Escape")
            tab.keyboard.press("Enter")
            tab.wait_for_timeout(15_000)
            graph = {"x": 545, "y": 110, "width": 1600, "height": 450}
            tab.screenshot(path=IMAGES / "lineage.png", clip=graph)


if __name__ == "__main__":
    main(*sys.argv[1:])
