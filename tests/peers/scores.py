"""Print the scores of one IDX file against another, by SciPy and scikit-learn.

Usage: scores.py CLASSIFIER REAL FAKE
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy import linalg, special, stats
from sklearn.metrics.pairwise import euclidean_distances, polynomial_kernel
from sklearn.neighbors import NearestNeighbors

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benches"))
from weights import load_weights  # noqa: E402

classifier, real_path, fake_path = sys.argv[1:]
weights = {name: tensor.double().numpy() for name, tensor in load_weights(Path(classifier)).items()}


def layer(name, inputs):
    return inputs @ weights[f"model.{name}.weight"].T + weights[f"model.{name}.bias"]


def features(path):
    pixels = np.frombuffer(Path(path).read_bytes(), np.uint8, offset=16).reshape(-1, 784)
    pixels = pixels[np.lexsort(pixels.T[::-1])] / 255
    return layer("fc2", layer("fc1", pixels).clip(0))


def covered(manifold, probes):
    radii = NearestNeighbors(n_neighbors=3).fit(manifold).kneighbors()[0][:, -1]
    return (euclidean_distances(probes, manifold) <= radii).any(axis=1).mean()


def mean_kernel_within(points):
    return polynomial_kernel(points)[~np.eye(len(points), dtype=bool)].mean()


real, fake = features(real_path), features(fake_path)
probabilities = special.softmax(layer("out", fake.clip(0)), axis=1)
real_covariance, fake_covariance = np.cov(real.T), np.cov(fake.T)
cross = np.sqrt(linalg.eigvals(real_covariance @ fake_covariance)).real.sum()
splits = [probabilities[split::10] for split in range(10)]
scores = {
    "fid": np.square(real.mean(0) - fake.mean(0)).sum() + np.trace(real_covariance + fake_covariance) - 2 * cross,
    "is": np.mean([np.exp(stats.entropy(split, split.mean(0), axis=1).mean()) for split in splits]),
    "kid": mean_kernel_within(real) + mean_kernel_within(fake) - 2 * polynomial_kernel(real, fake).mean(),
    "precision": covered(real, fake),
    "recall": covered(fake, real),
    "class_shares": (np.bincount(probabilities.argmax(1), minlength=10) / len(fake)).tolist(),
}
print(json.dumps(scores))
