"""The archive and the wheel for x86-64 Linux."""

import subprocess
import sys

import pytest
from programs import SHORT, X86, Program, assert_gpu_follows_cpu, assert_same_run, linux, released, unpacked
from releases import check_release

# It has SSE4.2, and no AVX.
OLD_PROCESSOR = ["qemu-x86_64", "-cpu", "Nehalem"]


def test_they_need_only_glibc_2_28_and_have_licences_and_checksums():
    check_release(X86)


@pytest.fixture(params=["archive", "wheel"])
def command(request):
    if request.param == "archive":
        return [unpacked(X86) / "acvi"]
    wheel = released("*_x86_64.whl")
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", ".", wheel], check=True)
    return [sys.executable, "-m", "acvi"]


def test_the_linker_has_kept_what_the_gpu_needs(command):
    assert_gpu_follows_cpu(Program(command))


def test_a_processor_without_avx_trains_and_scores_as_this_one(command):
    old = Program([*OLD_PROCESSOR, *command])
    settings = [*SHORT, "--set", "updates=20", "--set", "eval.every=20", "--set", "eval.samples=50"]
    with open("few.toml", "w") as config:
        config.write("data.source = 'few'\nmethod.beta = 0.02\nconstraints = { kind = 'random-halfspaces', count = 10 }")
    linux()("train", "digits", *SHORT, "--set", "updates=1", "--out", "source")
    linux()("sample", "source", "--count", "50", "--out", "few/")
    fid = old("train", "few.toml", *settings, "--out", "old")["fid"]
    assert fid == pytest.approx(linux()("train", "few.toml", *settings, "--out", "new")["fid"], rel=1e-3)
    assert_same_run("old", "new", 20)
