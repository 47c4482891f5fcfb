"""Print SciPy's intervals for a ranking, and the seeds that would decide each comparison.

Usage: intervals.py FILE MARGIN, where FILE lists each entry's FIDs by seed as JSON, best first.
"""

import json
import math
import sys

import numpy as np
from scipy import stats


def seeds_needed(differences, level, margin):
    for count in range(len(differences) + 1, 1001):
        low, high = stats.t.interval(level, count - 1, differences.mean(), differences.std(ddof=1) / math.sqrt(count))
        if low > 0 or max(-low, high) <= math.log1p(margin):
            return count


with open(sys.argv[1]) as file:
    entries = [np.array(fids) for fids in json.load(file)]
best, level = np.log(entries[0]), 1 - 0.05 / math.comb(len(entries), 2)
rows = []
for fids in entries:
    logs = np.log(fids)
    row = {
        "fid_margin": stats.ttest_1samp(fids, 0).confidence_interval().high - fids.mean(),
        "geometric_fid_interval": list(np.exp(stats.ttest_1samp(logs, 0).confidence_interval())),
    }
    if rows:
        is_paired = len(logs) == len(best)
        test = stats.ttest_rel(logs, best) if is_paired else stats.ttest_ind(logs, best, equal_var=False)
        row["ratio_interval"] = list(np.exp(test.confidence_interval(level)))
        if is_paired:
            row["seeds_needed"] = seeds_needed(logs - best, level, float(sys.argv[2]))
    rows.append(row)
print(json.dumps(rows))
