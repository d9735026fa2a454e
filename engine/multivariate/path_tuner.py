"""Tunes the moves of `log_variances` to the draws of the burn-in."""

import numpy as np

from volmon.engine.multivariate.log_variances import LogVariances, PathTuning, set_offsets
from volmon.engine.numerics.arrays import Floats, Ints

# Of atanh phi and log sigma, for 1,000 returns.
_TYPICAL_COVARIANCE = np.array([[0.06, -0.03], [-0.03, 0.04]])
_TYPICAL_WEIGHT = 20  # sweeps, for which that guess counts
_WALK_SCALE = 1.7  # the best in two dimensions (Gelman, Roberts and Gilks 1996)
_ACCEPTANCE = 0.75
_FEWEST_LEAPS = 1.5
_FIRST_LEAPS = 3.0
_MOST_LEAPS = 12.0


class PathTuner:
    """Later sweeps weigh more, so that the start is forgotten."""

    def __init__(self, state: LogVariances, loadings: Floats) -> None:
        count, length = state.paths.shape
        offsets = np.zeros(count)
        set_offsets(offsets, loadings)
        self._sweeps = 0
        self._centres = _coordinates(state)
        self._covariances = np.tile(_TYPICAL_COVARIANCE * min(1000 / length, 4), (count, 1, 1))
        self.tuning = PathTuning(
            anchors=state.paths - offsets[:, None],
            offsets=offsets,
            walks=_WALK_SCALE * np.linalg.cholesky(self._covariances),
            leaps=np.full(count, _FIRST_LEAPS),
            held=np.zeros(count, bool),
            accepted=np.zeros(count, bool),
        )

    def learn(self, state: LogVariances, loadings: Floats) -> None:
        anchors, offsets, walks, leaps, _, accepted = self.tuning
        set_offsets(offsets, loadings)
        self._sweeps += 1
        anchors += 2 / (self._sweeps + 4) * (state.paths - offsets[:, None] - anchors)
        rate = 2 / (self._sweeps + _TYPICAL_WEIGHT)
        gaps = _coordinates(state) - self._centres
        self._centres += rate * gaps
        self._covariances += rate * (gaps[:, :, None] * gaps[:, None] - self._covariances)
        walks[:] = _WALK_SCALE * np.linalg.cholesky(self._covariances)
        leaps *= np.exp(4 * rate * (_ACCEPTANCE - accepted))
        np.clip(leaps, _FEWEST_LEAPS, _MOST_LEAPS, out=leaps)

    def reorder(self, order: Ints) -> None:
        """The tuning follows its paths, when they change places."""
        tuning = self.tuning
        for values in tuning.anchors, tuning.walks, tuning.leaps, self._centres, self._covariances:
            values[:] = values[order]


def _coordinates(state: LogVariances) -> Floats:
    return np.column_stack([np.arctanh(state.phi), np.log(state.sigma)])
