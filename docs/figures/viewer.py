"""The screenshot of docs/guide/viewer.md. It needs Playwright and Chromium."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

command = [sys.executable, "-m", "gpurt", "view", "cornell", "--port", "0", "--spp", *(sys.argv[1:] or ["128"])]
with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as viewer, sync_playwright() as playwright:
    try:
        url = next(filter(None, (re.search(r"http://\S+", line) for line in viewer.stderr)))[0]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1040, "height": 740})
        page.goto(url)
        page.wait_for_selector("canvas[data-view]")
        page.mouse.move(400, 400)
        page.mouse.down()
        page.mouse.move(365, 412)
        page.mouse.up()
        page.wait_for_selector("canvas[data-done=true][data-view='1']", timeout=300_000)
        page.mouse.click(290, 420)
        page.wait_for_selector("#picked dd")
        page.screenshot(path=Path(__file__).parents[1] / "images" / "viewer.jpg", quality=80)
    finally:
        viewer.terminate()
