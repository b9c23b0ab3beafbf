"""Models on disk: a JSON file, and arrays beside it. Loading one never runs code from it."""

import functools
import hashlib
import inspect
import io
import json
import re
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ecglib.models.deep.encoder import WINDOW, Encoder
from ecglib.models.normal import CHECKS, ModelOfNormal
from ecglib.record import Array
from ecglib.storage import atomic_path
from ecglib.trained.model import Model

FORMAT_VERSION = 2
PRETRAINED = Path(__file__).resolve().parent.parent / "pretrained"
SHIPPED = ("beats", "electrodes", "statements", "scp_statements", "rhythm")
# The only classes that a file can name.
_ESTIMATORS = {
    "Pipeline": "sklearn.pipeline",
    "StandardScaler": "sklearn.preprocessing",
    "LogisticRegression": "sklearn.linear_model",
    "MLPClassifier": "sklearn.neural_network",
    "GustafsonKessel": "ecglib.models.fuzzy",
    "TSKClassifier": "ecglib.models.tsk",
    "RegularisedLDA": "ecglib.models.lda",
    "LangevinMLP": "ecglib.models.langevin",
    "NoisyMLP": "ecglib.models.deep.dense",
    "BeatNamer": "ecglib.models.beats",
    "SecondLook": "ecglib.models.second_look",
}
_PLAIN = ("task", "method", "features", "classes", "threshold", "multilabel", "prevalence", "about")
_SINCE_FORMAT_2 = ("one_answer", "bounds", "rivalled", "floors")


def save_model(model: Model, path: str | Path) -> list[Path]:
    """Write ``NAME.json`` and its ``.npz`` files, and return them all: they travel together.

    The arrays are named by their content and written first, so models can share a network, and
    an interrupted save leaves any earlier model whole.
    """
    path, arrays = Path(path), dict[str, Array]()
    if path.suffix != ".json":
        raise ValueError(f"A model's file name ends in .json, unlike {path}.")
    stored = {
        "format_version": FORMAT_VERSION,
        **{key: getattr(model, key) for key in _PLAIN + _SINCE_FORMAT_2},
    }
    stored["classes"] = list(map(str, model.classes))
    stored["estimators"] = _encode(model.estimators, arrays)
    stored["arrays"] = _write_arrays(arrays, path.parent, path.stem)
    files = [path, path.with_name(stored["arrays"])]
    if encoder := model.encoder:
        name = _write_arrays(encoder.weights, path.parent, "network")
        stored["encoder"] = {
            "arrays": name,
            "strides": encoder.strides,
            "dilation": encoder.dilation,
            "window": encoder.window,
        }
        files.append(path.with_name(name))
    text = json.dumps(stored, indent=1, allow_nan=False, default=lambda number: number.item())
    with atomic_path(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
    return files


def load_model(path: str | Path) -> Model:
    """Read what :func:`save_model` wrote."""
    path = Path(path)
    try:
        stored = {"rivalled": None, "floors": None} | json.loads(path.read_bytes())
        if (found := stored["format_version"]) not in (1, FORMAT_VERSION):
            raise ValueError(
                f"it has format {found!r}, and this ecglib reads 1 to {FORMAT_VERSION}"
            )
        estimators = _decode(stored["estimators"], _read_arrays(path.with_name(stored["arrays"])))
        encoder = None
        if sizes := stored.get("encoder"):
            file = path.resolve().with_name(sizes["arrays"])
            encoder = _encoder(
                file, tuple(sizes["strides"]), sizes["dilation"], sizes.get("window", WINDOW)
            )
        keys = _PLAIN if found == 1 else _PLAIN + _SINCE_FORMAT_2
        return Model(**{key: stored[key] for key in keys}, estimators=estimators, encoder=encoder)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} is not a usable model: {cause}.") from error


def ship(models: Iterable[Model]) -> None:
    """Replace the shipped models of these tasks, and delete the arrays that none uses any more."""
    for model in models:
        save_model(model, PRETRAINED / f"{model.task}.json")
    in_use = "".join(file.read_text(encoding="utf-8") for file in PRETRAINED.glob("*.json"))
    for file in PRETRAINED.glob("*-*.npz"):
        if file.name not in in_use:
            file.unlink()
    shipped.cache_clear()


@functools.cache
def shipped(task: str) -> Model:
    """The model of the ``beats``, the check on the ``electrodes``, the twelve-lead ``statements``,
    all of PTB-XL's ``scp_statements``, or the ``rhythm`` in one lead.
    """
    if task not in SHIPPED:
        raise ValueError(f"No model ships for {task!r}: choose from {', '.join(SHIPPED)}.")
    return load_model(PRETRAINED / f"{task}.json")


def ship_model_of_normal(model: ModelOfNormal) -> None:
    """Replace the one that ships."""
    with atomic_path(PRETRAINED / "normal.npz") as scratch, scratch.open("wb") as file:
        np.savez(
            file,
            mean=model.mean.astype(np.float32),
            precision=model.precision.astype(np.float32),
            usual_gains=model.usual_gains,
            limits=[model.limits[check] for check in CHECKS],
        )
    shipped_model_of_normal.cache_clear()


@functools.cache
def shipped_model_of_normal() -> ModelOfNormal:
    """The one by which ``interpret`` judges whether an ECG looks normal."""
    with np.load(PRETRAINED / "normal.npz") as arrays:
        limits = dict(zip(CHECKS, arrays["limits"].tolist(), strict=True))
        return ModelOfNormal(arrays["mean"], arrays["precision"], arrays["usual_gains"], limits)


@functools.cache
def _encoder(file: Path, strides: tuple[int, ...], dilation: int, window: int) -> Encoder:
    """One object for all the models that share a file, so that it reads each ECG once."""
    return Encoder(_read_arrays(file), strides, dilation, window)


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"a{len(arrays)}"] = value.astype(str) if value.dtype == object else value
        return {"array": name}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    if inspect.isroutine(value):
        raise ValueError(
            f"A model file holds no code, so the step {value.__name__} cannot be saved."
        )
    if (name := type(value).__name__) not in _ESTIMATORS:
        raise ValueError(f"A {name} cannot be saved. These can: {', '.join(_ESTIMATORS)}.")
    # Only public attributes, which scikit-learn keeps from one version to the next.
    state = {
        key: _encode(item, arrays)
        for key, item in vars(value).items()
        if not key.startswith("_") and not (isinstance(item, float) and np.isinf(item))
    }
    return {"estimator": name, "state": state}


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if (name := value["estimator"]) not in _ESTIMATORS:
        raise ValueError(f"it names the unknown estimator {name!r}")
    kind = getattr(import_module(_ESTIMATORS[name]), name)
    estimator = kind([]) if name == "Pipeline" else kind()
    state = {key: item for key, item in value["state"].items() if not key.startswith("_")}
    vars(estimator).update({key: _decode(item, arrays) for key, item in state.items()})
    return estimator


def _write_arrays(arrays: Mapping[str, Any], folder: Path, stem: str) -> str:
    np.savez(content := io.BytesIO(), **arrays)
    name = f"{stem}-{_digest(content.getvalue())}.npz"
    with atomic_path(folder / name) as scratch:
        scratch.write_bytes(content.getvalue())
    return name


def _read_arrays(file: Path) -> dict[str, Array]:
    if not file.is_file():
        raise ValueError(f"{file.name} should be beside it, and is missing")
    if not re.search(rf"-{_digest(content := file.read_bytes())}$", file.stem):
        raise ValueError(f"{file.name} is damaged")
    return dict(np.load(io.BytesIO(content), allow_pickle=False))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
