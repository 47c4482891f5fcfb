"""Write the Fashion-MNIST sample as PNG files into ./photos, with a sub-folder for each class. Needs Pillow."""

import gzip
from pathlib import Path

from PIL import Image

DATASETS = Path(__file__).resolve().parents[2] / "datasets"
CLASSES = ["t-shirt", "trouser", "pullover", "dress", "coat", "sandal", "shirt", "sneaker", "bag", "boot"]
SIDE = 28

# The slices skip the IDX headers.
pixels = gzip.decompress((DATASETS / "fashion-mnist-sample-images-idx3-ubyte.gz").read_bytes())[16:]
labels = gzip.decompress((DATASETS / "fashion-mnist-sample-labels-idx1-ubyte.gz").read_bytes())[8:]

photos = Path("photos")
if photos.exists():
    raise SystemExit("photos exists already; use it as it is, or move it away first")
for name in CLASSES:
    (photos / name).mkdir(parents=True)
for index, label in enumerate(labels):
    picture = Image.frombytes("L", (SIDE, SIDE), pixels[index * SIDE**2 : (index + 1) * SIDE**2])
    picture.save(photos / CLASSES[label] / f"{index}.png")
print(f"wrote {len(labels)} pictures to {photos}")
