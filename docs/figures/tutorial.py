"""The picture of docs/tutorial.md, rendered by that page's own code."""

import contextlib
import re
import tempfile
from pathlib import Path

from passes import SIZE, save_sheet

PAGE = Path(__file__).parent.parent / "tutorial.md"

before_queries = PAGE.read_text(encoding="utf-8").partition("## 6.")[0]
namespace = {}
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec("\n".join(re.findall(r"^```python\n(.*?)^```$", before_queries, re.DOTALL | re.MULTILINE)), namespace)

names = ["color", "depth", "normal", "object_id"]
frame = namespace["tracer"].render(size=SIZE, spp=64, passes=names)
save_sheet("tutorial.jpg", {name: frame.preview(name) for name in names}, 4)
