"""The same filter in the `particles` package, run by speed_particle_filter.py with that package's own interpreter."""

import sys
import time

import numpy as np
import particles
from particles.collectors import Moments


class Pixel(particles.FeynmanKac):
    """One pixel's day. Its table rows are interpolated beforehand, which xassim has to do within its time."""

    def __init__(self, scores, correlation, clearness, log_likelihood):
        super().__init__(len(correlation))
        self.scores, self.correlation, self.clearness, self.log_likelihood = (
            scores,
            correlation,
            clearness,
            log_likelihood,
        )
        self.rng, self.t = np.random.default_rng(0), 0

    def M0(self, N):
        return self.rng.normal(size=N)

    def M(self, t, xp):
        return self.rng.normal(self.correlation[t] * xp, np.sqrt(1 - self.correlation[t] ** 2))

    def logG(self, t, xp, x):
        self.t = t
        return np.interp(x, self.scores, self.log_likelihood[t])

    def default_moments(self, W, X):
        clearness = np.interp(X, self.scores, self.clearness[self.t])
        mean = W @ clearness
        return mean, np.sqrt(max(W @ clearness**2 - mean**2, 0))


def main(problem_path, answer_path):
    problem = dict(np.load(problem_path))

    def run(pixel):
        rows = problem["clearness"][pixel], problem["log_likelihood"][pixel]
        model = Pixel(problem["scores"], problem["correlation"], *rows)
        smc = particles.SMC(
            fk=model, N=int(problem["particles"]), resampling="systematic", ESSrmin=1, collect=[Moments()]
        )
        smc.run()
        return [mean for mean, _ in smc.summaries.moments]

    run(0)  # compiles the package's resampling
    start = time.process_time()
    means = [run(pixel) for pixel in range(len(problem["clearness"]))]
    np.savez(answer_path, seconds=time.process_time() - start, means=np.transpose(means))


if __name__ == "__main__":
    main(*sys.argv[1:])
