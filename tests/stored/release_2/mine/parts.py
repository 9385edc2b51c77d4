"""Plug-ins written against the second release. Never edit this file."""

import numpy as np

from simstudy import Batch, Design, Estimand, Estimates, Estimator, Response, Stage, Step, Variance
from simstudy.estimators import Greg


class PovertyGap(Estimand):
    line: float = 15_000

    def statistic(self, data):
        return (data.weights * np.maximum(1 - data.y / self.line, 0)).sum(axis=-1) / data.weights.sum(axis=-1)


class Moments(Estimand):
    def parts(self, frame):
        return [{"p": 1.0}, {"p": 2.0}]

    def statistic(self, data):
        return np.stack([(data.weights * data.y**p).sum(axis=-1) for p in (1, 2)], axis=-1)

    def influence(self, data, estimate):
        return np.stack([data.y[:, 0] ** p for p in (1, 2)], axis=-1)


class ToSize(Step):
    def adjust(self, sample):
        return sample.weights * sample.frame.size / sample.weights.sum(axis=-1, keepdims=True)


class ToTotal(Step):
    column: str = "x"

    def auxiliary_columns(self, frame):
        return (self.column,)

    def adjust(self, sample):
        sampled = (sample.design_weights * sample.column(self.column)).sum(axis=-1, keepdims=True)
        responding = (sample.weights * sample.column(self.column)).sum(axis=-1, keepdims=True)
        sample.fail("few", np.broadcast_to(sample.batch.responded.sum(axis=-1)[:, None] < 34, sampled.shape[:2]))
        return sample.weights * (sampled + sample.frame.total(self.column)) / (2 * responding)


class Exponential(Variance):
    def factors(self, batch):
        shape = (10, batch.units.shape[1])
        yield np.array([rng.exponential(size=shape) for rng in batch.streams("mine").generators()]), 1 / 10


class Older(Response):
    def unit_chances(self, frame):
        return np.where(frame.column("age") > 40, 0.9, 0.5)


class Jittered(Estimator):
    def estimate(self, batch):
        z = batch.y / batch.pi
        noise = np.array([rng.normal() for rng in batch.streams("jitter").generators()])
        return Estimates(z.sum(axis=1) + noise, {"design": batch.variance(z)})


class Padded(Estimator):
    takes_padding = True

    def estimate(self, batch):
        z = batch.y / batch.pi
        return Estimates(z.cumsum(axis=1)[:, -1], {"design": batch.variance(z)})


class Halfway(Greg):
    def estimate(self, batch):
        return Estimates((super().estimate(batch).estimate + (batch.y / batch.pi).sum(axis=1)) / 2)


class Oracle(Estimator):
    """The difference estimator with the frame's own slope, which no analyst has."""

    def estimate(self, batch):
        frame = batch.frame
        slope = frame.memo("slope", lambda: frame.y.sum() / frame.x.sum())
        z = (batch.y - slope * batch.x) / batch.pi
        return Estimates(slope * frame.total("x") + z.sum(axis=1), {"design": batch.variance(z)})


class Pairs(Design):
    def draw(self, frame, n, streams):
        pairs = np.array([rng.choice(frame.size // 2, n // 2, replace=False) for rng in streams.generators()])
        units = np.stack([2 * pairs, 2 * pairs + 1], axis=2).reshape(len(streams), -1)
        stage = Stage(cluster=units // 2, size=frame.size // 2)
        return Batch(frame, units, (n // 2) / (frame.size // 2), stages=[stage])
