"""Write 500 pictures of the Fashion-MNIST sample as PNG files of 32×32 into ./photos. Needs Pillow."""

import gzip
from pathlib import Path

from PIL import Image, ImageOps

SAMPLE = Path(__file__).resolve().parents[2] / "datasets" / "fashion-mnist-sample-images-idx3-ubyte.gz"
COUNT = 500
SIDE = 28

# The slice skips the IDX header.
pixels = gzip.decompress(SAMPLE.read_bytes())[16:]

photos = Path("photos")
if photos.exists():
    raise SystemExit("photos exists already; use it as it is, or move it away first")
photos.mkdir()
for index in range(COUNT):
    picture = Image.frombytes("L", (SIDE, SIDE), pixels[index * SIDE**2 : (index + 1) * SIDE**2])
    # With a border, no built-in classifier fits them, as none will fit yours.
    ImageOps.expand(picture, border=2).save(photos / f"{index}.png")
print(f"wrote {COUNT} pictures to {photos}")
