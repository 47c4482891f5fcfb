"""Write raw pixels and labels as Parquet files in several ways, and print the names of those with pictures.

Usage: parquet.py PIXELS LABELS
"""

import io
import json
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

images = np.fromfile(sys.argv[1], np.uint8).reshape(-1, 28, 28)
labels = np.fromfile(sys.argv[2], np.uint8)


def png(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "png")
    return file.getvalue()


pictures = [png(image) for image in images]
hub = pa.table({"image": [{"bytes": picture, "path": None} for picture in pictures], "label": labels.astype(np.int64)})
flat = pa.table({"id": range(len(labels)), "class": [f"digit {label}" for label in labels], "png": pictures})
pq.write_table(hub, "hub.parquet", row_group_size=100)
pq.write_table(hub, "version-2.parquet", compression="zstd", data_page_version="2.0")
pq.write_table(flat, "flat.parquet", use_dictionary=False)
pq.write_table(flat, "delta.parquet", use_dictionary=False, column_encoding={"png": "DELTA_LENGTH_BYTE_ARRAY"})
pq.write_table(pa.table({f"pixel{at}": [0] for at in range(784)}), "numbers.parquet")
print(json.dumps(["hub.parquet", "version-2.parquet", "flat.parquet"]))
