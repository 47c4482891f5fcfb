"""Print SciPy's intervals for a ranking, and the seeds that would decide each comparison.

Usage: intervals.py FILE MARGIN, where FILE lists each entry's FIDs by seed as JSON, best first.
"""

import json
import math
import sys

import numpy as np
from scipy import optimize, special, stats

SCALES = np.arange(1, 13)


def half_width(values, count, risk):
    """Under a normal mean, t has Student's density stretched by a factor. The evidence is a ratio of such densities."""
    stretches = np.sqrt(1 + count * 4.0**SCALES)

    def surplus(t):
        log_ratios = stats.t.logpdf(t, count - 1, scale=stretches) - stats.t.logpdf(t, count - 1)
        return special.logsumexp(log_ratios, b=0.5**SCALES) + math.log(risk)

    if surplus(1e9) < 0:
        return math.inf
    return optimize.brentq(surplus, 1, 1e9, maxiter=999) * values.std(ddof=1) / math.sqrt(count)


def seeds_needed(differences, risk, margin):
    for count in range(len(differences) + 1, 1001):
        half = half_width(differences, count, risk)
        if differences.mean() > half or differences.mean() + half <= math.log1p(margin):
            return count


with open(sys.argv[1]) as file:
    entries = [np.array(fids) for fids in json.load(file)]
best, risk = np.log(entries[0]), 0.05 / math.comb(len(entries), 2)
rows = []
for fids in entries:
    logs = np.log(fids)
    row = {
        "fid_margin": stats.ttest_1samp(fids, 0).confidence_interval().high - fids.mean(),
        "geometric_fid_interval": list(np.exp(stats.ttest_1samp(logs, 0).confidence_interval())),
    }
    if rows:
        samples = [logs - best] if len(logs) == len(best) else [logs, best]
        half = sum(half_width(sample, len(sample), risk / len(samples)) for sample in samples)
        if half < 700:
            row["ratio_interval"] = [math.exp(logs.mean() - best.mean() + side * half) for side in (-1, 1)]
        if len(samples) == 1:
            row["seeds_needed"] = seeds_needed(logs - best, risk, float(sys.argv[2]))
    rows.append(row)
print(json.dumps(rows))
