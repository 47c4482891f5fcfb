"""Print a picture's pixels after Pillow crops it about its centre and resizes it.

Usage: resize.py PICTURE HEIGHT WIDTH
"""

import json
import sys

from PIL import Image

picture, height, width = Image.open(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
scale = min(picture.width / width, picture.height / height)
left, top = round((picture.width - scale * width) / 2), round((picture.height - scale * height) / 2)
cropped = picture.crop((left, top, picture.width - left, picture.height - top))
print(json.dumps(list(cropped.resize((width, height), Image.Resampling.BILINEAR).tobytes())))
