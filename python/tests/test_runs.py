"""Training, resuming, sampling and scoring, against the command."""

import json
import os
import shutil
import signal
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch
from PIL import Image
from support import FIXTURES, TINY, command, flags, has_begun, state, wait_until

import acvi

FORMS = {
    "bytes": lambda images: images,
    "fortran": np.asfortranarray,
    "floats": lambda images: images / np.float32(255),
    "fortran doubles": lambda images: np.asfortranarray(images / 255),
    "signed": lambda images: images / 127.5 - 1,
    "strided": lambda images: np.repeat(images, 2, axis=2)[:, :, ::2],
    "big-endian": lambda images: images.astype(">i4"),
    "rows": lambda images: images.reshape(-1, 784),
    "tensor": lambda images: (torch.tensor(images)[:, None] / 255).requires_grad_(),
    "bfloat16": lambda images: torch.tensor(images).bfloat16(),
    "pictures": lambda images: [Image.fromarray(image) for image in images],
}


@pytest.fixture(scope="module")
def by_command(digits, tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    np.savez(folder / "digits.npz", images=digits[0], labels=digits[1])
    settings = {**TINY, "updates": 25, "data.source": folder / "digits.npz"}
    command("train", "digits", *flags(settings), "--out", folder / "run", "--device", "cpu")
    return folder / "run"


@pytest.mark.parametrize("form", FORMS)
def test_arrays_end_on_the_commands_bits(digits, by_command, form):
    run = acvi.train("digits", FORMS[form](digits[0]), digits[1], out="run", settings={**TINY, "updates": 25})
    assert run.update == 25
    assert state(run) == state(by_command)


def test_the_command_resumes_a_run_from_arrays_after_it_has_moved(digits, by_command):
    acvi.train("digits", data=digits[0], labels=digits[1].tolist(), out="run", settings={**TINY, "method.horizon": 25})
    shutil.move("run", "moved")
    command("resume", "moved", "--updates", 20)
    assert state(acvi.resume("moved", 25)) == state(by_command)


def test_samples_labels_and_scores_are_the_commands(by_command):
    run = acvi.load(by_command)
    printed = command("sample", by_command, "--count", 300, "--seed", 5, "--out", "all.npy")
    command("sample", by_command, "--count", 64, "--class", 7, "--out", "sevens.npy")
    command("sample", by_command, "--out", "grid.png")
    np.testing.assert_array_equal(run.sample(300, seed=5), np.load("all.npy"), strict=True)
    np.testing.assert_array_equal(run.sample(64, seed=0, label=np.int64(7)), np.load("sevens.npy"), strict=True)
    assert run.labels(300, seed=5).tolist() == printed["labels"]
    assert run._repr_png_() == Path("grid.png").read_bytes()
    assert run.scores(samples=400) == command("eval", by_command, "--samples", 400)
    assert run.metrics == [json.loads(line) for line in (by_command / "metrics.jsonl").read_text().splitlines()]
    assert (run.shape, list(run.classes), run.config["model"]["width"]) == ((1, 28, 28), list(range(10)), 2)


def test_arrays_are_scored_as_their_files_are(digits, by_command):
    real = acvi.read_images("mnist-sample").images[1000:1400]
    np.save("real.npy", real)
    np.save("mine.npy", digits[0])
    assert acvi.scores(digits[0] / 255, real) == command("eval", "--images", "mine.npy", "--data", "real.npy")
    assert acvi.load(by_command).scores(300, data=real) == command("eval", by_command, "--samples", 300, "--data", "real.npy")


def test_colour_arrays_keep_their_shape_and_the_names_of_their_classes():
    images = np.random.default_rng(0).integers(0, 256, (40, 9, 14, 3), np.uint8)
    names = np.array(["chat", "żółw", "dog", "dog"] * 10, object)
    run = acvi.train("digits", images.transpose(0, 3, 1, 2), names, out="run", settings=TINY)
    np.testing.assert_array_equal(np.load("run/inputs/images.npy"), images)
    assert np.load("run/inputs/labels.npy").tolist() == names.tolist()
    command("resume", "run", "--updates", 15)
    run = acvi.load(run)
    assert (run.update, run.classes) == (15, {0: "chat", 1: "dog", 2: "żółw"})
    np.testing.assert_array_equal(run.sample(3, label="żółw"), run.sample(3, label=2))
    assert run.sample(3).shape == (3, 9, 14, 3)
    assert acvi.train("digits", images, names, out="small", shape=(1, 8, 8), settings=TINY).shape == (1, 8, 8)


def test_a_classifier_from_arrays_scores_colour_images():
    labels = np.arange(900) % 3
    images = 0.4 * np.random.default_rng(0).random((900, 8, 8, 3)) + 0.6 * np.eye(3)[labels, None, None]
    assert acvi.train_classifier(images, labels, out="judge.safetensors", epochs=4)["test_accuracy"] == 1
    reds = acvi.scores(images[labels == 0], images, classifier="judge.safetensors")
    assert reds["class_shares"] == [1, 0, 0]


def test_the_random_network_scores_them_without_one():
    images = np.random.default_rng(0).random((600, 8, 8, 3))
    unseen, seen, dark = (acvi.scores(each, images[:300]) for each in (images[300:], images[:300], images[300:] / 2))
    assert "fid" not in unseen and seen["random_fid"] < unseen["random_fid"] < dark["random_fid"]
    assert seen["copies"]["copying"] and not unseen["copies"]["copying"]


def test_arrays_in_constraints_outlive_the_call(digits):
    rows = np.random.default_rng(0).normal(size=(6, 784))
    mask = np.zeros((28, 28), bool)
    mask[:3] = True
    constraints = [
        {"kind": "halfspaces", "on": "each-sample", "a": rows, "b": 0.5},
        {"kind": "mask-ink", "on": "each-sample", "file": mask, "max": 0, "min": None},
        {"kind": "box", "min": np.float32(-0.25), "max": 0.25},
    ]
    acvi.train(data=digits[0], out="run", constraints=constraints, settings=TINY)
    command("resume", "run", "--updates", 15)
    run = acvi.load("run")
    images = run.sample(200).astype(np.float64)
    assert -1e-4 < (images.reshape(200, -1) @ rows.T).max() - 0.5 <= 0
    assert not images[:, mask].any()
    with pytest.warns(acvi.AcviWarning, match="acvi.torch.generator"):
        run.export("gan.safetensors")
    assert abs(safetensors.numpy.load_file("gan.safetensors")["g.1.weight"]).max() == 0.25


def test_settings_may_be_nested_and_text_stays_text():
    name = 'a "run" = 1, [x] \x7f é'
    run = acvi.train(settings={**TINY, "name": name, "method": {"lr": 2e-5, "name": "gda"}, "seed": np.uint8(3)})
    assert run.folder == Path("checkpoints", name).absolute()
    assert (run.config["seed"], run.config["method"]["lr"], run.config["method"]["name"]) == (3, 2e-5, "gda")
    again = acvi.train(out="again", settings={**TINY, "model.init": run})
    assert (again.folder / "inputs/model.init").read_bytes() == max(run.folder.glob("checkpoints/update-*")).read_bytes()


def test_ctrl_c_leaves_a_checkpoint_and_other_threads_run_meanwhile(digits, capsys):
    def press():
        wait_until(lambda: has_begun("run"))
        os.kill(os.getpid(), signal.SIGINT)

    endless = {**TINY, "updates": 10**8, "method.horizon": 1000}
    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        acvi.train("digits", *digits, out="run", settings=endless)
    stopped = acvi.load("run").update
    assert f"saved update {stopped}; continue with `acvi.resume('run')`" in capsys.readouterr().err
    straight = acvi.train("digits", *digits, out="straight", settings={**endless, "updates": stopped + 5})
    assert state(acvi.resume("run", stopped + 5)) == state(straight)


@pytest.mark.parametrize("work", [lambda run: run.sample(10**6), lambda run: run.scores(10**6)])
def test_ctrl_c_stops_sampling_and_scoring(work):
    run = acvi.train(out="run", settings={**TINY, "updates": 1, "model.width": 64}, constraints=[])
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        work(run)


def test_threads_train_side_by_side_to_the_same_bits(digits, by_command):
    def train(name):
        return state(acvi.train("digits", *digits, out=name, settings={**TINY, "updates": 25}))

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(train, "abc")) == [state(by_command)] * 3


def test_a_gpu_follows_the_cpu(by_command):
    gpu = os.environ.get("ACVI_TEST_GPU", "gpu:0")
    if gpu == "gpu:0" and not any(device["name"] == gpu for device in command("devices")["devices"]):
        pytest.skip("needs a GPU or software Vulkan")
    np.testing.assert_allclose(acvi.load(by_command, device=gpu).sample(8), acvi.load(by_command).sample(8), atol=1e-4)


def test_a_stored_run_with_named_classes_goes_on():
    zipfile.ZipFile(FIXTURES / "python-format-1.zip").extractall()
    run = acvi.resume("run", 7)
    assert run.classes == {0: "bright", 1: "dark"}
    np.testing.assert_allclose(run.sample(4, label="dark"), np.load("dark-at-7.npy"), atol=1e-4)
