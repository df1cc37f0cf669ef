"""The scenes that come with gpurt. Each is a scene file here, and loads by its name."""

from pathlib import Path


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
