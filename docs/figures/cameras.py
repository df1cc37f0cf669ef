"""The picture of docs/reference/cameras.md."""

from passes import SIZE, save_sheet, still_life

import gpurt

look_at, eye, target = gpurt.Camera.look_at, (2.5, 2.4, 6), (0, 0.7, 0)
cameras = {
    "perspective": look_at(eye, target),
    "orthographic, extent=4.5": look_at((5, 4.1, 12), target, projection="orthographic", extent=4.5),
    "panoramic": look_at((-0.3, 1, -0.6), (0, 1, 3), projection="panoramic"),
    "aperture_radius=0.35": look_at(eye, target, aperture_radius=0.35, focus_distance=5.2),
    "level, with shift=(0, -0.36)": look_at(eye, (0, 2.4, 0), shift=(0, -0.36)),
    "far=8.2": look_at(eye, target, far=8.2),
}
tracer = gpurt.Tracer(still_life())
save_sheet("cameras.jpg", {n: tracer.render(c, SIZE, 32, max_bounces=3).picture() for n, c in cameras.items()}, 3)
