"""From a drag in Chromium to the first picture of the new view, drawn on the page. It needs Playwright."""

import argparse
import re
import shutil
import statistics
import subprocess
import sys

from playwright.sync_api import sync_playwright

STOPWATCH = """() => {
  const canvas = document.querySelector("canvas"), before = canvas.dataset.view;
  window.lap = new Promise((resolve) => canvas.addEventListener("pointermove", (event) => {
    new MutationObserver(() => {
      if (canvas.dataset.view !== before) resolve([performance.now() - event.timeStamp, canvas.width, canvas.height]);
    }).observe(canvas, { attributes: true });
  }, { once: true }));
}"""


def drag(page, right):
    """It interrupts a render that is under way."""
    page.wait_for_timeout(700)
    page.mouse.move(400, 350)
    page.mouse.down()
    page.evaluate(STOPWATCH)
    page.mouse.move(400 + right, 350)
    page.mouse.up()
    return page.evaluate("window.lap")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scene", default="cornell")
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--drags", type=int, default=20)
    arguments = parser.parse_args()
    command = [sys.executable, "-m", "gpurt", "view", arguments.scene, "--port", "0", "--backend", arguments.backend]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as viewer, sync_playwright() as playwright:
        try:
            url = next(filter(None, (re.search(r"http://\S+", line) for line in viewer.stderr)))[0]
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(url)
            page.wait_for_selector("canvas[data-view]", timeout=120_000)
            laps = sorted(drag(page, 30 * (-1) ** index) for index in range(arguments.drags))
        finally:
            viewer.terminate()
    median, (_, width, height) = statistics.median(lap[0] for lap in laps), laps[len(laps) // 2]
    print(f"{arguments.scene} on {arguments.backend}: first picture, about {width}x{height}, after {len(laps)} drags")
    print(f"median {median:.0f} ms, slowest {laps[-1][0]:.0f} ms")


if __name__ == "__main__":
    main()
