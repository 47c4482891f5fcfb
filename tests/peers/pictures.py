"""Writes a picture in every format and mode, and arrays as MATLAB files. Prints the pixels that Pillow reads back."""

import json

import numpy as np
from PIL import Image
from scipy.io import savemat

rows, columns = np.mgrid[:19, :23]
colour = np.stack([127 + 127 * np.sin(rows / 3 + columns / (2 + k)) for k in range(3)], axis=-1).astype(np.uint8)
FORMS = {
    "bmp": ["1", "L", "P", "RGB"],
    "gif": ["L", "P"],
    "tif": ["1", "L", "RGB", "RGBA"],
    "webp": ["L", "RGB"],
    "ppm": ["1", "L", "RGB"],
    "tga": ["L", "P", "RGB"],
    "qoi": ["RGB"],
}
cases = [(ending, mode, {}) for ending, modes in FORMS.items() for mode in modes]
cases += [("tif", "RGB", {"compression": how}) for how in ["tiff_lzw", "tiff_adobe_deflate", "packbits"]]
cases += [("tif", "1", {"compression": "group4"}), ("tga", "RGB", {"compression": "tga_rle"})]
cases += [("webp", "RGB", {"lossless": True}), ("ico", "RGBA", {"sizes": [(23, 19)]})]
expected = {}
for number, (ending, mode, options) in enumerate(cases):
    name = f"{number}-{mode}.{ending}"
    Image.fromarray(colour).convert(mode).save(name, **options)
    expected[name] = np.array(Image.open(name).convert("RGB"))

grey = colour[..., 0] / colour[..., 0].max()
deep = [("png", "<u2", 4095), ("tif", "<u2", 1023), ("tif", ">u2", 65535), ("tif", "<i4", 16383), ("tif", "<f4", 1)]
for ending, number_type, white in [*deep, ("pgm", "<u2", 65535), ("tif", "<f4", 255)]:
    name = f"deep-{white}-{number_type[1]}.{ending}"
    Image.fromarray((grey * white).astype(number_type)).save(name)
    expected[name] = np.floor(np.array(Image.open(name), float) * 255 / white + 0.5)[..., None].repeat(3, -1)

stack = np.stack([np.roll(colour, 5 * shift, axis=1) for shift in range(6)])
for name, array, is_compressed in [
    ("last.mat", stack.transpose(1, 2, 3, 0), True),
    ("first.mat", stack, False),
    ("doubles.mat", stack.transpose(1, 2, 3, 0) / 255, True),
]:
    savemat(name, {"X": array, "y": np.arange(6) % 2, "note": "text"}, do_compression=is_compressed)
    expected[name] = stack
print(json.dumps({name: pixels.astype(int).ravel().tolist() for name, pixels in expected.items()}))
