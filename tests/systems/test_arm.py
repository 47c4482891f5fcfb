"""ARM Linux, under qemu."""

import pytest
from programs import ARM, BUILT, SHORT, Program, assert_same_run, linux, unpacked
from releases import check_release

# It has NEON, and none of the later extensions.
RASPBERRY_PI_4 = ["qemu-aarch64", "-cpu", "cortex-a72"]


def test_the_release_needs_only_glibc_2_28_and_has_licences_and_checksums():
    check_release(ARM)


@pytest.mark.parametrize(
    "preset",
    [
        "quickstart --set eval.every=0 --set log.every=1 --set method.first_inner_steps=10",
        " ".join(["digits", *SHORT]),
        " ".join(["ink-budget --set data.source=mnist-sample --set method.name=pi-acvi", *SHORT]),
    ],
    ids=lambda preset: preset.split()[0],
)
def test_twenty_updates_follow_those_of_x86(preset):
    train = ["train", *preset.split(), "--set", "updates=20", "--out"]
    Program([*RASPBERRY_PI_4, unpacked(ARM) / "acvi"])(*train, "arm")
    linux()(*train, "x86")
    assert_same_run("arm", "x86", 20)


def test_a_debug_build_trains():
    linux()("train", "digits", *SHORT, "--set", "updates=1", "--out", "source")
    linux()("sample", "source", "--count", "8", "--out", "few.npy")
    with open("few.toml", "w") as config:
        config.write("updates = 2\nbatch = 2\ndata.source = 'few.npy'\nmodel.width = 1\neval.every = 0\nlog.every = 1")
    Program([*RASPBERRY_PI_4, BUILT / ARM / "debug/acvi"])("train", "few.toml", "--out", "arm")
    linux()("train", "few.toml", "--out", "x86")
    assert_same_run("arm", "x86", 2)
