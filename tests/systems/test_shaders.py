"""The shaders of a run, in the languages of Metal and DX12."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from programs import BUILT, WORK, linux

KERNELS = Path(__file__).parents[2] / "src/kernels/gpu"
# Mesa's OpenGL has no optional features, so it gets the shaders that DX12 gets with FXC.
OPENGL = {"VK_ICD_FILENAMES": "none", "EGL_PLATFORM": "surfaceless"}
EVERYTHING = """
updates = 3
batch = 8
data.source = "mnist-sample"
model = { width = 4, conditional = true, precision = "bf16" }
method = { first_inner_steps = 1, inner_steps = 1 }
eval = { every = 3, samples = 20 }
constraints = [
    { kind = "l1-ball", player = "generator", radius = 50 },
    { kind = "l2-ball", player = "discriminator", radius = 5 },
    { kind = "mean-ink", on = "each-sample", max = 0.2 },
]
"""
BLOCKS = """
updates = 1
batch = 4
eval.every = 0
data = { shape = [3, 8, 8], augment = [true, "mirror"] }
model.generator = [
    { kind = "conv-transpose", outputs = 4, kernel = 2 }, { kind = "upsample", mode = "bilinear" },
    { kind = "residual", layers = ["upsample", "relu"], shortcut = ["upsample"] }, { kind = "conv", kernel = 1 },
]
model.discriminator = ["dropout", "avg-pool", "channel-dropout", { kind = "conv", kernel = 4 }]
"""


@pytest.fixture(scope="module")
def shaders(tmp_path_factory):
    """The file of each, as naga has translated it."""
    folder = tmp_path_factory.mktemp("shaders")
    (folder / "everything.toml").write_text(EVERYTHING)
    (folder / "blocks.toml").write_text(BLOCKS)
    acvi = linux(**OPENGL, CUBECL_DEBUG_LOG=str(folder / "log"), XDG_RUNTIME_DIR=str(folder))
    acvi("train", "quickstart", "--set", "updates=1", "--set", "eval.every=0", "--device", "gpu", "--out", folder / "a")
    acvi("train", folder / "everything.toml", "--device", "gpu", "--out", folder / "b")
    acvi("train", folder / "blocks.toml", "--device", "gpu", "--out", folder / "c")
    for source in re.findall(r"```wgsl\n(.*?)\n```", (folder / "log").read_text(), re.DOTALL):
        name = re.search(r"@compute.*\nfn (\w+)", source)[1]
        (folder / f"{name}.wgsl").write_text(source)
    files = sorted(folder.glob("*.wgsl"))
    subprocess.run([BUILT / "debug/translate", *files], check=True)
    print(f"\n{len(files)} shaders")
    return files


def test_each_of_our_kernels_is_translated(shaders):
    sources = "".join(file.read_text() for file in KERNELS.rglob("*.rs"))
    ours = re.findall(r"#\[cube\(launch_unchecked\)\]\n.*?fn (\w+)", sources)
    assert len(ours) > 20
    for language in ["metal", "hlsl"]:
        texts = [shader.with_suffix(f".{language}").read_text() for shader in shaders]
        missing = [name for name in ours if not any(re.search(rf"void {name}(_[lrn]_\d)*_[0-9a-f]+_?\(", text) for text in texts)]
        assert missing == []


def test_fxc_compiles_them_all(shaders):
    [compiler] = (WORK / "wine/angle").rglob("d3dcompiler_47.dll")

    def errors(shader):
        file = shader.with_suffix(".hlsl")
        entry_point = re.search(r"\[numthreads.*\nvoid (\w+)", file.read_text())[1]
        ended = subprocess.run(["wine", WORK / "wine/fxc.exe", compiler, file, entry_point], capture_output=True, text=True)
        return ended.returncode and f"{file.name}: {ended.stderr[-1000:]}"

    with ThreadPoolExecutor(2) as pool:
        assert [found for found in pool.map(errors, shaders) if found] == []


def test_adam_compares_no_float_that_metal_might_assume_to_be_a_number(shaders):
    texts = [shader.with_suffix(".metal").read_text() for shader in shaders if shader.name.startswith("adam_")]
    assert texts
    for text in texts:
        floats = set(re.findall(r"\bfloat (\w+)", text))
        compared = {name for pair in re.findall(r"(\w+) [<>]=? (\w+)", text) for name in pair}
        assert compared and not compared & floats
