"""Save x.npy and y.npy as CIFAR batches, under each pickle protocol, and print the files' names."""

import json
import pickle

import numpy as np

rows, labels, names = np.load("x.npy"), np.load("y.npy"), []
for protocol in range(2, 6):
    for form, batch in {
        "plain": {b"batch_label": b"one", b"labels": labels.tolist(), b"data": rows, b"filenames": [b"a.png"] * len(rows)},
        "resaved": {"data": np.asfortranarray(rows), "fine_labels": labels.astype(np.int64), "mean": 0.5},
    }.items():
        names.append(f"{form}-{protocol}.pkl")
        with open(names[-1], "wb") as file:
            pickle.dump(batch, file, protocol)
print(json.dumps(names))
