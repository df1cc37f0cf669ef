"""Whether two renderers draw the same picture, judged from several independent renders by each."""

from typing import NamedTuple

import needs
import numpy as np

import gpurt

RUNS, BLOCK = 8, 8
MEAN_TOLERANCE, BLOCK_TOLERANCE, DEVIATIONS = 0.01, 0.02, 5.0


class Agreement(NamedTuple):
    """`mean` is the worst channel's relative difference, and `noise` its standard error.

    `block` is the worst block's difference over what is allowed there: 2%, or five standard errors if that is more.
    """

    mean: float
    noise: float
    block: float

    @property
    def holds(self):
        return abs(self.mean) <= MEAN_TOLERANCE and self.block <= 1.0


def _difference(ours, theirs):
    """Of the means over runs, with its standard error."""
    variance = ours.var(axis=0, ddof=1) / len(ours) + theirs.var(axis=0, ddof=1) / len(theirs)
    return ours.mean(axis=0) - theirs.mean(axis=0), np.sqrt(variance)


def _blocks(runs):
    count, height, width, _ = runs.shape
    return runs.reshape(count, height // BLOCK, BLOCK, width // BLOCK, BLOCK, 3).mean(axis=(2, 4), dtype=np.float64)


def compare(ours, theirs):
    """Each is (runs, height, width, 3)."""
    assert ours.shape[1:] == theirs.shape[1:]
    ours, theirs = _blocks(ours), _blocks(theirs)
    level = theirs.mean(axis=(0, 1, 2))
    assert level.min() > 1e-3, "the reference is black"
    means, noises = np.array(_difference(ours.mean(axis=(1, 2)), theirs.mean(axis=(1, 2)))) / level
    differences, errors = _difference(ours, theirs)
    # A block that is all but black is held to 2% of a hundredth of the picture's mean.
    allowed = np.maximum(BLOCK_TOLERANCE * np.maximum(theirs.mean(axis=0), 0.01 * level), DEVIATIONS * errors)
    worst = np.abs(means).argmax()
    return Agreement(float(means[worst]), float(noises[worst]), float((np.abs(differences) / allowed).max()))


def gpurt_runs(scene, backend, spp, seed=0, **options):
    tracer = gpurt.Tracer(scene, backend)
    return np.array([tracer.render(spp=spp, seed=seed + run, **options).color for run in range(RUNS)])


def mitsuba_runs(path, spp, size=None):
    """Its filter is made to reach past the picture's border, as ours does, and its samples are stratified."""
    mitsuba = needs.mitsuba()
    mitsuba.set_log_level(mitsuba.LogLevel.Error)
    config = mitsuba.parser.ParserConfig("scalar_rgb")
    resolver = mitsuba.file_resolver()
    resolver.prepend(str(path.parent))
    try:
        state = mitsuba.parser.parse_file(config, str(path))
        for node in state.nodes:
            if node.props.plugin_name() == "hdrfilm":
                node.props["sample_border"] = True
                if size:
                    node.props["width"], node.props["height"] = size
            elif node.props.plugin_name() == "independent":
                node.props.set_plugin_name("multijitter")
        mitsuba.parser.transform_all(config, state)
        scene = mitsuba.parser.instantiate(config, state)
    finally:
        del resolver[0]
    return np.array([np.array(mitsuba.render(scene, spp=spp, seed=run))[..., :3] for run in range(RUNS)])
