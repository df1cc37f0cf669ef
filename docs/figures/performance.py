"""The chart of docs/reference/performance.md, drawn from that page's own tables."""

import re
from pathlib import Path

import matplotlib.pyplot as plot

DOCS = Path(__file__).parents[1]
PANELS = (
    ("Samples a second, over Mitsuba's llvm_ad_rgb", "x llvm_ad_rgb", 1),
    ("Speed to equal error with defaults, over Mitsuba's", "x as fast", 1),
    ("The same, never guided", "never guided", 1),
    ("Rays a second, over Embree's packets", "x Embree's packets", 2),
    ("Speed of building, over Embree's", "time over Embree's", 1),
)


def column(header, label_columns):
    """The labels and the numbers under `header`, in the first table that has it."""
    tables = re.findall(r"(?:^\|.*\n)+", (DOCS / "reference/performance.md").read_text(), re.M)
    head, _, *rows = (line.strip("| \n").split(" | ") for line in next(t for t in tables if header in t).splitlines())
    rows = [row for row in rows if "geometric" not in row[0]]
    return [" ".join(row[:label_columns]) for row in rows], [float(row[head.index(header)]) for row in rows]


figure, panels = plot.subplot_mosaic("ad;bd;ce", figsize=(10, 5.6), layout="constrained")
for axes, (title, header, label_columns) in zip(map(panels.get, "abcde"), PANELS, strict=True):
    labels, ratios = column(header, label_columns)
    ratios = [1 / ratio for ratio in ratios] if header.startswith("time") else ratios
    bars = axes.barh(labels, ratios, color=["#2a7ab0" if ratio >= 1 else "#d9822b" for ratio in ratios])
    axes.bar_label(bars, fmt="%.2f", padding=3, fontsize=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_title(title, fontsize=10)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(DOCS / "images/performance.png", dpi=90)
