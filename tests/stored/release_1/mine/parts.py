"""A plug-in of each kind, written against the first release. Never edit this file."""

import numpy as np

from simstudy import Batch, Design, Estimates, Estimator, Frame, Population, SimstudyError
from simstudy.designs import Ppswor


class Lognormal(Population):
    size: int = 300
    columns: int = 2

    def build(self, rng):
        x = rng.lognormal(size=self.size)
        y = self.columns * x + np.sqrt(x) * rng.normal(size=self.size)
        return Frame({"x": x, "y": y, "side": np.where(x > 1, "high", "low")}, gamma=1)


class TwoFromEach(Design):
    by: str = "side"
    minimum: int = 2

    def check(self, frame, n):
        if n != self.minimum * len(frame.labels(self.by)[1]):
            raise SimstudyError("n must suit the labels")

    def draw(self, frame, n, streams):
        codes, labels = frame.labels(self.by)
        members = [np.flatnonzero(codes == code) for code in range(len(labels))]
        units = np.array(
            [
                np.concatenate([rng.choice(each, self.minimum, replace=False) for each in members])
                for rng in streams.generators()
            ]
        )
        pi = self.minimum / np.bincount(codes)[codes[units]]
        return Batch(frame, units, pi, failed=units[:, 0] % 7 == 0, cost=frame.table["x"].to_numpy()[units].sum(1))


class Paid(Ppswor):
    def draw(self, frame, n, streams):
        batch = super().draw(frame, n, streams)
        batch.cost = batch.x.sum(axis=1)
        return batch


class Capped(Estimator):
    cap: float = 2.0
    columns: tuple[str, ...] = ("x",)

    def check(self, frame, design):
        frame.total(self.columns[0])

    def target(self, frame):
        return frame.total("y") / frame.size

    def estimate(self, batch):
        z = batch.y / batch.pi / batch.frame.size
        capped = np.minimum(z, self.cap * z.mean(axis=1, keepdims=True))
        return Estimates(
            capped.sum(axis=1),
            {"design": batch.variance(capped), "raw": batch.variance(capped, residuals=True)},
            {"size": batch.column(self.columns[0]).mean(axis=1)},
            {"capped": (capped < z).any(axis=1)},
        )
