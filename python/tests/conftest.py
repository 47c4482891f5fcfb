import pytest

import acvi


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ACVI_DEVICE", "cpu")
    monkeypatch.setenv("ACVI_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def digits():
    images, labels, _ = acvi.read_images("mnist-sample")
    return images[:300], labels[:300]
