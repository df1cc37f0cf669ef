"""What was meant by an unknown name: one that is spelt like it, or gpurt's word for what other tools call so."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

_OTHER_WORDS = {
    # The options of a render.
    "spp": "samples sample_count num_samples n_samples samples_per_pixel pixel_samples max_samples aa_samples"
    " iterations quality antialias antialiasing aa supersample rays_per_pixel s",
    "size": "resolution res width height w h resolution_x resolution_y res_x res_y x_resolution y_resolution image_size"
    " image_width image_height dimensions dims shape window_size viewport r",
    "max_bounces": "max_depth depth bounces bounce_limit num_bounces ray_depth max_ray_depth path_depth trace_depth"
    " max_path_length max_trace_level recursion_depth",
    "roulette_after": "rr_depth russian_roulette min_bounces min_depth",
    "integrator": "engine renderer method algorithm mode",
    "filter": "rfilter pixel_filter filter_type reconstruction_filter",
    "clamp": "sample_clamp clamp_indirect clamp_direct sample_clamp_indirect max_component_value firefly_clamp",
    "exposure": "ev stops brightness film_exposure",
    "tonemap": "tone_mapping tonemapper view_transform gamma aces agx filmic",
    "transparent": "alpha rgba film_transparent transparent_background transparency",
    "sampling": "sampler sampling_pattern",
    "guiding": "path_guiding use_guiding",
    "seed": "random_seed random_state rng",
    "passes": "aov aovs outputs channels layers buffers render_passes",
    "denoise": "denoiser denoising use_denoising oidn",
    "noise": "noise_threshold adaptive_threshold threshold target_error",
    "adaptive": "adaptive_sampling use_adaptive_sampling",
    "time_limit": "timeout max_time max_seconds seconds duration time budget halt_time",
    "checkpoint": "resume restart",
    "progress": "verbose progress_bar show_progress tqdm",
    "camera": "sensor cam view",
    "settings": "options config params film",
    "backend": "gpu cpu cuda use_gpu use_cuda variant optix m",
    "device": "gpu_id gpu_index gpu_device",
    "threads": "n_threads num_threads jobs n_jobs cores cpus j t",
    "accel": "accelerator acceleration bvh",
    "output": "out outfile output_file filename file save render_output image",
    "quiet": "silent no_progress",
    "env": "hdri hdr envmap env_map environment environment_map ibl sky skybox background bg world",
    "ground": "floor ground_plane plane",
    "up": "up_axis z_up y_up",
    "turntable": "spin frames animate animation",
    "time": "frame",
    # Cameras.
    "eye": "camera camera_position position origin look_from from location",
    "target": "look_at at focal_point center",
    "orbit": "azimuth elevation azim elev angle view",
    "fov": "yfov xfov vfov hfov fovy field_of_view view_angle focal_length",
    "aperture_radius": "aperture lens_radius f_stop f_number dof",
    "focus_distance": "focal_distance focus_dist",
    "near": "znear near_clip clip_start",
    "far": "zfar far_clip clip_end",
    "aspect": "aspect_ratio",
    "world_from_camera": "to_world pose camera_to_world c2w matrix matrix_world transform extrinsics",
    # Nodes, shapes, materials and lights.
    "transform": "to_world matrix matrix_world pose position location translation rotation scale",
    "material": "bsdf brdf shader",
    "nodes": "children objects shapes meshes geometry",
    "vertices": "points verts positions vertex_positions",
    "faces": "triangles indices tris cells",
    "normals": "vertex_normals",
    "colors": "vertex_colors",
    "uvs": "uv texcoords texture_coordinates",
    "center": "position origin location",
    "lower": "min minimum min_corner",
    "upper": "max maximum max_corner",
    "color": "albedo base_color diffuse diffuse_color reflectance diffuse_reflectance kd rgb tint texture"
    " beauty combined image pixels",
    "roughness": "alpha fuzz glossiness smoothness",
    "metallic": "metalness",
    "ior": "eta int_ior refractive_index index_of_refraction",
    "opacity": "alpha transparency",
    "emission": "emissive emission_color emit ke",
    "two_sided": "double_sided",
    "radiance": "color intensity strength power energy brightness emission",
    "intensity": "color radiance strength power energy brightness",
    "irradiance": "color intensity radiance strength power energy brightness",
    "position": "location origin center point points p",
    # Passes, and the fields of hits.
    "depth": "z z_depth z_buffer",
    "albedo": "diffuse_color base_color",
    "alpha": "mask coverage",
    "t": "distance dist t_hit t_far depth",
    "distance": "t dist",
    "hit": "mask valid is_valid is_hit",
    "point": "position location locations p",
    "normal": "n geometric_normal geo_normal primitive_normals",
    "shading_normal": "sh_normal smooth_normal",
    "face_id": "prim_id prim_index primitive_id primitive_ids triangle_id index_tri face_index",
    "object_id": "geom_id geometry_id geometry_ids shape_index object_index segmentation",
    "ray_id": "index_ray ray_index",
    "barycentric": "bary primitive_uvs",
}
"""Each of gpurt's words, with those of other renderers. Where a word has several meanings, the first known one wins."""


def _plain(word: str) -> str:
    """The same for max_depth, maxDepth and --max-depth."""
    return re.sub(r"[-_ ]", "", word).lower()


def meant(word: object, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The one of `known` that `word` stands for, if any. A misspelling must be at least `likeness` alike."""
    import difflib

    names, given = list(known), _plain(str(word))
    own = {_plain(name): name for name in reversed(names)}
    others: dict[str, str] = {}
    for ours, theirs in _OTHER_WORDS.items():
        for other in theirs.split() if _plain(ours) in own else ():
            others.setdefault(_plain(other), own[_plain(ours)])
    either = others | own
    if close := difflib.get_close_matches(given, either, 1, max(likeness, 0.8)):
        return either[close[0]]
    return next(iter(difflib.get_close_matches(str(word), names, 1, likeness)), None)


def suggestion(word: object, known: Collection[str]) -> str:
    """The end of a message about an unknown name."""
    if (close := meant(word, known)) is not None:
        return f"; did you mean {close!r}?"
    return f"; choose from {', '.join(sorted(known))}" if known else ""
