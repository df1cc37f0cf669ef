"""How long model files take to load, beside trimesh in the same run.

    python benchmarks/loading.py [--triangles 1000000] [--only obj,binary-ply] [--no-peer]

Each load runs in a process of its own, so that its peak memory is its own. Imports and the scanner's one compilation
are not timed. trimesh is told not to merge vertices, which is its quickest way.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def terrain(triangles):
    """Points on a wavy sheet, and its quads."""
    side = round((triangles / 2) ** 0.5)
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, side + 1)] * 2))
    corner = (np.arange(side)[:, None] * (side + 1) + np.arange(side)).ravel()
    points = np.column_stack([u, 0.1 * np.sin(20 * u) * np.cos(17 * v), v])
    return points, np.column_stack([corner, corner + side + 1, corner + side + 2, corner + 1])


def halves(quads):
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def write_rows(file, pattern, rows):
    for start in range(0, len(rows), 50_000):
        block = rows[start : start + 50_000]
        file.write((pattern * len(block) % tuple(block.ravel().tolist())).encode())


def obj(file, points, quads):
    write_rows(file, "v %.6f %.6f %.6f\n", points)
    write_rows(file, "f %d %d %d\n", halves(quads) + 1)


def full_obj(file, points, quads):
    """As modellers export it: quads, with UVs and normals, in a hundred groups."""
    write_rows(file, "v %.6f %.6f %.6f\n", points)
    write_rows(file, "vt %.6f %.6f\n", points[:, ::2])
    write_rows(file, "vn %.4f 1.0000 %.4f\n", points[:, ::2])
    for number, part in enumerate(np.array_split(quads + 1, 100)):
        file.write(f"g part{number}\n".encode())
        write_rows(file, "f" + " %d/%d/%d" * 4 + "\n", np.repeat(part, 3, axis=1))


def ply_header(file, encoding, vertices, faces):
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    face = f"element face {faces}\nproperty list uchar int vertex_indices\n"
    file.write(f"ply\nformat {encoding} 1.0\nelement vertex {vertices}\n{axes}{face}end_header\n".encode())


def binary_ply(file, points, quads, kept=0):
    groups = halves(quads[kept:]), quads[:kept]
    ply_header(file, "binary_little_endian", len(points), sum(map(len, groups)))
    file.write(points.astype("<f4").tobytes())
    for faces in groups:
        rows = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", faces.shape[1])])
        rows["count"], rows["corners"] = faces.shape[1], faces
        file.write(rows.tobytes())


def mixed_ply(file, points, quads):
    """Binary, with both triangles and quads, so that rows differ in length."""
    binary_ply(file, points, quads, len(quads) // 2)


def text_ply(file, points, quads):
    ply_header(file, "ascii", len(points), 2 * len(quads))
    write_rows(file, "%.6f %.6f %.6f\n", points)
    write_rows(file, "3 %d %d %d\n", halves(quads))


def binary_stl(file, points, quads):
    rows = np.zeros(2 * len(quads), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
    rows["corners"] = points[halves(quads)]
    file.write(bytes(80) + len(rows).to_bytes(4, "little") + rows.tobytes())


def text_stl(file, points, quads):
    file.write(b"solid sheet\n")
    facet = "facet normal 0 1 0\n outer loop\n" + "  vertex %.6f %.6f %.6f\n" * 3 + " endloop\nendfacet\n"
    write_rows(file, facet, points[halves(quads)].reshape(-1, 9))
    file.write(b"endsolid sheet\n")


def off(file, points, quads):
    file.write(f"OFF\n{len(points)} {2 * len(quads)} 0\n".encode())
    write_rows(file, "%.6f %.6f %.6f\n", points)
    write_rows(file, "3 %d %d %d\n", halves(quads))


WRITERS = {
    writer.__name__.replace("_", "-"): writer
    for writer in (obj, full_obj, binary_ply, mixed_ply, text_ply, binary_stl, text_stl, off)
}


def peak_megabytes():
    """From Linux, or NaN. getrusage would count the parent's peak too."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3 if status.exists() else float("nan")


def measure(library, warm_up, path):
    if library == "gpurt":
        import gpurt

        def load(source):
            return sum(len(node.content.faces) for node in gpurt.load(source).nodes)
    else:
        import trimesh

        def load(source):
            return sum(len(mesh.faces) for mesh in trimesh.load_scene(source, process=False).geometry.values())

    load(warm_up)
    wall, processor = time.perf_counter(), time.process_time()
    faces = load(path)
    print(json.dumps([faces, time.perf_counter() - wall, time.process_time() - processor, peak_megabytes()]))


def in_own_process(library, *paths):
    done = subprocess.run([sys.executable, __file__, "--measure", library, *paths], capture_output=True, text=True)
    return json.loads(done.stdout) if done.returncode == 0 else done.stderr.strip().rpartition("\n")[2][:60]


def report(name, folder, triangles, with_peer):
    paths = [folder / f"{stem}.{name.rpartition('-')[2]}" for stem in ("small", "large")]
    for path, count in zip(paths, (800, triangles), strict=True):
        with path.open("wb") as file:
            WRITERS[name](file, *terrain(count))
    ours = in_own_process("gpurt", *paths)
    if isinstance(ours, str):
        sys.exit(f"{name}: {ours}")
    cells = [name, f"{ours[0]:,}", f"{paths[1].stat().st_size / 1e6:.0f}", *(f"{value:.2f}" for value in ours[1:3])]
    cells.append(f"{ours[3]:.0f}")
    theirs = in_own_process("trimesh", *paths) if with_peer else "not run"
    if isinstance(theirs, str) or theirs[0] != ours[0]:
        cells += [theirs if isinstance(theirs, str) else f"read {theirs[0]:,} triangles", "", ""]
    else:
        cells += [f"{theirs[2]:.2f}", f"{theirs[3]:.0f}", f"{theirs[2] / ours[2]:.1f}"]
    print("|", " | ".join(cells), "|", flush=True)
    paths[1].unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--triangles", type=int, default=1_000_000)
    parser.add_argument("--only", default=",".join(WRITERS), help="any of %(default)s")
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure(*arguments.measure)
    print("| file | triangles | MB | seconds | CPU seconds | peak MB | trimesh CPU seconds | its peak MB | ratio |")
    print("| --- " * 9 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only.split(","):
            report(name, Path(folder), arguments.triangles, not arguments.no_peer)


if __name__ == "__main__":
    main()
