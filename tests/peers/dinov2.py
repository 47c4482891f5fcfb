"""Print the features that `transformers` finds in the pictures of some folders.

Usage: dinov2.py MODEL FOLDER...
"""

import json
import sys
from pathlib import Path

import torch
from PIL import Image
from transformers import AutoImageProcessor, AutoModel

processor, model = AutoImageProcessor.from_pretrained(sys.argv[1]), AutoModel.from_pretrained(sys.argv[1])
features = []
for folder in sys.argv[2:]:
    pictures = [Image.open(file) for file in sorted(Path(folder).iterdir())]
    with torch.no_grad():
        features.append(model(**processor(pictures, return_tensors="pt")).pooler_output.flatten().tolist())
print(json.dumps(features))
