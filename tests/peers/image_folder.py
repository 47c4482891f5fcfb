"""Writes random trees of pictures, and prints the classes that torchvision's ImageFolder finds in each.

A picture's first pixel is its number.
"""

import json
import random
from pathlib import Path

from PIL import Image
from torchvision.datasets import ImageFolder

CLASSES = ["ant", "Bee", "bullet_train", "test tube", "été", "n0144", "a-10", "a-9", "猫", "_x", "images", "2019 trip"]
INNER = ["2023", "2024", "images", "more", "a b", "0", "1", "val", "ant"]
ENDINGS = ["png", "PNG", "bmp", "tif", "tiff", "pgm"]

trees = []
for seed in range(10):
    chance = random.Random(seed)
    root = Path(f"tree{seed}")
    number = 0
    for name in chance.sample(CLASSES, chance.randint(2, 7)):
        for _ in range(chance.randint(2, 9)):
            folder = root.joinpath(name, *chance.choices(INNER, k=chance.choice([0, 0, 1, 1, 2, 7])))
            folder.mkdir(parents=True, exist_ok=True)
            number += 1
            Image.new("L", (28, 28), number).save(folder / f"{chance.randrange(10**6)}.{chance.choice(ENDINGS)}")
            (folder / "notes.txt").write_text("no picture")
    if seed % 3 == 0:
        Image.new("L", (28, 28), 255).save(root / "preview.png")
    found = ImageFolder(str(root))
    labels = sorted((picture.getpixel((0, 0))[0], label) for picture, label in found)
    trees.append({"classes": found.classes, "labels": labels})
print(json.dumps(trees))
