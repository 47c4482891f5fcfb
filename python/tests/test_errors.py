"""Bad input is one exception that names the argument."""

import multiprocessing
import re
from pathlib import Path

import numpy as np
import pytest
from support import BALL, ROOT, TINY

import acvi
from acvi._wording import reword

IMAGES = np.random.default_rng(0).random((20, 28, 28))


def train(*arguments, settings=None, **options):
    return acvi.train(*arguments, **{"out": "run", **options}, settings={**TINY, **(settings or {})})


REFUSED = [
    (lambda: train("digit"), ["unknown preset `digit`"]),
    (lambda: train(3), ["`config`", "int"]),
    (lambda: train(settings={"method.lr": -1}), ["method.lr"]),
    (lambda: train(settings={"updatse": 1}), ["updatse", "updates"]),
    (lambda: train(settings={"seed": None}), ["`seed`", "None"]),
    (lambda: train(settings={"data.source": IMAGES}), ["give arrays as `data`"]),
    (lambda: train(data=IMAGES, settings={"data.source": "mnist"}), ["`data` and the setting `data.source`"]),
    (lambda: acvi.train(settings=["updates=3"]), ["`settings` must be a dict"]),
    (lambda: train(device="tpu"), ["unknown device `tpu`"]),
    (lambda: train(data=IMAGES * np.nan), ["`data`", "NaN"]),
    (lambda: train(data=IMAGES * 1000), ["`data`", "rescale"]),
    (lambda: train(data=IMAGES[:0]), ["`data` has the shape [0, 28, 28]"]),
    (lambda: train(data=np.zeros((20, 2, 9, 9, 9))), ["`data`", "[20, 2, 9, 9, 9]"]),
    (lambda: train(data=[IMAGES[0], IMAGES[0, :9]]), ["`data` cannot be made into one array"]),
    (lambda: train(data=IMAGES * 1j), ["`data`", "complex"]),
    (lambda: train(data=iter(IMAGES)), ["`data`", "iterator"]),
    (lambda: train(data=IMAGES, labels=[1, 2, 3]), ["3 labels for 20 images"]),
    (lambda: train(data=IMAGES, labels=[-1, 1] * 10), ["`labels` cannot be used", "0 to 255"]),
    (lambda: train(data=IMAGES, labels=["a", None] * 10), ["`labels`", "missing"]),
    (lambda: train(labels=[1, 2]), ["`labels`", "`data`"]),
    (lambda: train(data="mnist-sample", labels=[1, 2]), ["`labels`", "acvi.read_images"]),
    (lambda: train("digits", IMAGES), ["needs labels, but none were given as `labels`"]),
    (lambda: train(data=IMAGES[:, :4, :4]), ["`data`: its shape [20, 4, 4]", "8 pixels"]),
    (lambda: train(data=IMAGES.astype(np.longdouble)), ["`data`: its type"]),
    (lambda: train(data=np.ma.masked_less(IMAGES, 0.5)), ["`data` has masked entries"]),
    (lambda: train(shape=(2, 8, 8)), ["1 channel for grey"]),
    (lambda: train(constraints="l2-ball"), ["`constraints` must be a list of dicts"]),
    (lambda: train(constraints=[{"kind": "l2-bal"}]), ["constraints.0", "l2-ball"]),
    (lambda: train(constraints=[{"kind": "halfspaces", "a": np.ones((2, 3000)), "b": 1}]), ["`a` and `b`", "3000"]),
    (lambda: train(constraints=[*BALL, {"kind": "box", "min": 1}]), ["cannot hold together"]),
    (lambda: acvi.scores(np.zeros((9, 8, 8)), shape="native"), ["give the real ones with `data`"]),
    (lambda: acvi.compare(out="run", jobs=0), ["`jobs`"]),
    (lambda: acvi.compare(out="run", executor="cloud"), ["executor", "slurm"]),
    (lambda: acvi.compare(data=IMAGES, labels=[0.5] * 20, out="run"), ["`labels` cannot be used"]),
]


def assert_is_in_pythons_words(message):
    assert not re.search(r"(?<![\w-])--\w|<\w+>|\.npz|acvi-\w{8}", message), message


@pytest.mark.parametrize(("call", "words"), REFUSED)
def test_bad_input_is_named_and_leaves_nothing(call, words):
    with pytest.raises(acvi.InputError) as raised:
        call()
    assert isinstance(raised.value, ValueError) and not isinstance(raised.value, FileNotFoundError)
    assert all(word in str(raised.value) for word in words), raised.value
    assert_is_in_pythons_words(str(raised.value))
    assert not list(Path("run").glob("*"))


def test_a_run_refuses_what_it_cannot_do():
    run = train()
    for call, message in [
        (train, "continue it with `acvi.resume`, or choose another `out`"),
        (lambda: acvi.resume(run, 3), "`updates` is a total"),
        (lambda: acvi.load(run, "first"), "unknown checkpoint `first`"),
        (lambda: run.sample(0), "`count` must be"),
        (lambda: run.sample(2.5), "`count` must be a whole number"),
        (lambda: run.sample(seed=-1), "`seed` must be a whole number"),
        (lambda: run.sample(label=7), "no classes to ask for"),
        (lambda: run.latents(10**9), "`count` must be"),
        (run.labels, "no labels"),
        (lambda: run.scores(1), "`samples` must be"),
    ]:
        with pytest.raises(acvi.InputError, match=re.escape(message)):
            call()


@pytest.mark.parametrize("call", [acvi.load, acvi.resume, acvi.read_images, lambda name: train(data=name)])
def test_a_missing_file_is_pythons_own_error(call):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        call("nowhere")


def test_divergence_has_its_own_error():
    with pytest.raises(acvi.DivergedError, match="method.lr"):
        train(settings={"method.stepper": "plain", "method.lr": 1e30}, constraints=[])


def test_a_panic_is_an_exception():
    with pytest.raises(acvi.RunError, match="acvi has a bug: on purpose"), acvi._call.Call():
        acvi._native.panic("on purpose")
    assert train().update == 12


def test_a_fork_is_refused_and_a_spawned_process_returns_its_run():
    options = {"out": "other", "settings": TINY}
    train()
    with multiprocessing.get_context("fork").Pool(1) as pool, pytest.raises(acvi.RunError, match="spawn"):
        pool.apply(acvi.train, kwds=options)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply(acvi.train, kwds=options).sample(2), acvi.load("run").sample(2))


def test_warnings_point_at_the_caller_even_without_progress(digits, capsys):
    with pytest.warns(acvi.AcviWarning, match="too few") as caught:
        acvi.scores(digits[0][:10], progress=False)
    assert caught[0].filename == __file__
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("message", "wanted"),
    [
        ("Try <device> cpu or, if", "Try `device='cpu'` or, if"),
        ("or give <labels> 'my col'; then", "or give `labels='my col'`; then"),
        ("or give <shape> native. More", "or give `shape='native'`. More"),
        ("`data.shape` or <shape> sets that", "`data.shape` or `shape` sets that"),
        ("<steps> 10 <tolerance> 1e-6, or <method> p-acvi. So", "`steps=10, tolerance=1e-6`, or `method='p-acvi'`. So"),
        ("with `acvi classifier train --data x --shape 1x8x8 --out m`, or", "with `acvi.train_classifier`, or"),
    ],
)
def test_advice_is_reworded(message, wanted):
    assert reword(message) == wanted


def test_every_placeholder_that_can_reach_python_has_words():
    only_of_the_command = {"walk", "warm_up", "target_fid", "margin", "game", "list", "pixels", "na"}
    sources = [file for file in (ROOT / "src").rglob("*.rs") if "cli" not in file.parts]
    lines = [line for file in sources for line in file.read_text().splitlines() if not line.lstrip().startswith("//")]
    placeholder = re.compile(r"(?<![\w:])<([a-z_]+)>")
    assert sum(bool(placeholder.search(line)) for line in lines) > 30
    assert {name for line in lines for name in placeholder.findall(reword(line))} <= only_of_the_command
