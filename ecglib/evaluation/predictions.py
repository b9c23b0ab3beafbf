"""A model's outputs on known patients: the hand-over between training and all that follows."""

import io
import json
import lzma
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib.record import Array
from ecglib.storage import atomic_path, book_home

FORMAT_VERSION = 2
AGE_BANDS = {"under 50": 50, "50 to 69": 70, "70 and over": np.inf}  # and where each ends
# Rounding steps, as fractions of the spread of what is rounded. They decide the size of a file.
_MEAN_STEP = 1 / 64
_MEMBER_STEP = 1 / 2
_FEATURE_STEP = 1 / 8
_VARIANCE_STEP = 1.0  # coarser, since the members' learned variances are only ever averaged


@dataclass(frozen=True, eq=False)
class Predictions:
    """What one model said of one set of ECGs, for each seed that it was trained with.

    Args:
        classes: The name of each output.
        ecgs: A row for each ECG, under its id. It has ``label``, or a column ``y_NAME`` for each
            class if several can be true, and whatever else is known, such as ``patient``.
        logits: As (seeds, members, ECGs, classes). The members are an ensemble's networks, or
            one network's draws. NaN marks an ECG that the model refused.
        measures: Uncertainties that only the model could compute, each as (seeds, ECGs).
        log_variances: A network's learned ones, in the shape of the logits.
        notes: Small facts about the training, in JSON's types.
        features: What a network's last layers read, as (seeds, ECGs, features).
    """

    classes: Sequence[str]
    ecgs: pd.DataFrame
    logits: Array
    measures: Mapping[str, Array] = field(default_factory=dict)
    log_variances: Array | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)
    features: Array | None = None

    def __post_init__(self) -> None:
        shape = np.shape(self.logits)
        if shape[2:] != (len(self.ecgs), len(self.classes)):
            raise ValueError(
                f"The logits have shape {shape}, but must be (seeds, members, "
                f"{len(self.ecgs)} ECGs, {len(self.classes)} classes)."
            )
        if self.features is not None and np.shape(self.features)[:2] != (shape[0], shape[2]):
            raise ValueError("The features need a row for each seed and ECG.")
        for name, values in self.measures.items():
            if np.shape(values) != (shape[0], shape[2]):
                raise ValueError(f"The measure {name} needs a value for each seed and ECG.")


def describe_ecgs(table: pd.DataFrame) -> pd.DataFrame:
    """What may be published of a cohort's table: the label, sex, site and a band of ages.

    A patient is named by their first record.
    """
    first_record = table.index.to_series().groupby(table["patient"]).transform("min")
    bands = pd.cut(table["age"], [0, *AGE_BANDS.values()], labels=list(AGE_BANDS), right=False)
    described = table.filter(["label", "sex", "site"]).assign(patient=first_record, age=bands)
    return described.rename_axis("id")


def predictions_path(name: str) -> Path:
    """Where the reference run keeps the predictions of this name."""
    return book_home() / "book" / "predictions" / f"{name}.npz"


def load_predictions(source: str | Path) -> dict[str, Predictions]:
    """Read stored predictions.

    Args:
        source: A file, or a name in ``book/predictions`` such as ``"referral/softmax"``.

    Returns:
        The predictions for each set of ECGs in it, such as ``"validation"`` and ``"test"``.
    """
    path = Path(source) if str(source).endswith(".npz") else predictions_path(str(source))
    try:
        return from_bytes(path.read_bytes())
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile, lzma.LZMAError) as error:
        raise ValueError(f"{path} is not a usable file of predictions: {error}") from error


def save_predictions(parts: Mapping[str, Predictions], path: str | Path, credit: str = "") -> None:
    """Write predictions, rounded, as a NumPy archive that holds no pickle."""
    with atomic_path(Path(path)) as scratch:
        scratch.write_bytes(to_bytes(parts, credit))


def to_bytes(parts: Mapping[str, Predictions], credit: str = "") -> bytes:
    """The content of a file. Its entry ``about`` is JSON, and describes the others."""
    arrays: dict[str, Any] = {}
    about: dict[str, Any] = {"format_version": FORMAT_VERSION, "credit": credit, "parts": {}}
    for number, (name, part) in enumerate(parts.items()):
        ecgs = part.ecgs.rename_axis("id").reset_index()
        about["parts"][name] = {
            "classes": list(map(str, part.classes)),
            "ecgs": {column: json.loads(ecgs[column].to_json(orient="values")) for column in ecgs},
            "measures": list(part.measures),
            "notes": part.notes,
        }
        arrays |= _rounded(f"{number}.logits", part.logits, _MEMBER_STEP)
        if part.log_variances is not None:
            arrays |= _rounded(f"{number}.log_variances", part.log_variances, _VARIANCE_STEP)
        if part.features is not None:
            steps = _FEATURE_STEP * np.std(part.features, axis=1, keepdims=True)
            steps = (
                np.maximum(steps, np.abs(part.features).max(axis=1, keepdims=True) / 1000) + 1e-12
            )
            arrays[f"{number}.features"] = _whole(part.features / steps)
            arrays[f"{number}.features.steps"] = steps.astype(np.float32)
        if part.measures:
            arrays[f"{number}.measures"] = _shortened(np.array(list(part.measures.values())))
    text = json.dumps(about, separators=(",", ":"), default=lambda value: value.tolist())
    content = io.BytesIO()
    arrays["about"] = np.frombuffer(text.encode(), np.uint8)
    # As np.savez_compressed, but smaller, and with no date in it.
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in arrays.items():
            np.save(entry := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), entry.getvalue(), zipfile.ZIP_LZMA)
    return content.getvalue()


def from_bytes(content: bytes) -> dict[str, Predictions]:
    """The reverse of :func:`to_bytes`."""
    arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    about = json.loads(arrays["about"].tobytes())
    if about["format_version"] not in (1, FORMAT_VERSION):
        found = about["format_version"]
        raise ValueError(f"it has format {found!r}, and this ecglib reads 1 to {FORMAT_VERSION}.")
    parts = {}
    for number, (name, part) in enumerate(about["parts"].items()):
        measures = np.array(arrays.get(f"{number}.measures", []), float)
        has_variances = f"{number}.log_variances.mean" in arrays
        steps = arrays.get(f"{number}.features.steps")
        parts[name] = Predictions(
            classes=part["classes"],
            ecgs=pd.DataFrame(part["ecgs"]).set_index("id"),
            logits=_restored(f"{number}.logits", arrays),
            measures=dict(zip(part["measures"], measures, strict=True)),
            log_variances=_restored(f"{number}.log_variances", arrays) if has_variances else None,
            notes=part["notes"],
            features=None if steps is None else steps * arrays[f"{number}.features"],
        )
    return parts


def _rounded(name: str, values: Array, member_step: float) -> dict[str, Array]:
    """The members' mean finely, and each member's offset from it coarsely."""
    values = np.asarray(values, float)
    if np.isinf(values).any():
        raise ValueError("A logit is infinite. Clip the probabilities before taking their log.")
    is_missing = np.isnan(values).any(axis=(1, 3), keepdims=True)
    values = np.where(is_missing, 0, values)
    mean = values.mean(axis=1, keepdims=True)
    offsets = values - mean
    steps = np.array([_step(mean, _MEAN_STEP), _step(offsets, member_step)])
    return {
        f"{name}.mean": _whole(mean / steps[0]),
        f"{name}.offsets": _whole(offsets / steps[1]),
        f"{name}.steps": steps,
        f"{name}.missing": np.asarray(is_missing),
    }


def _restored(name: str, arrays: Mapping[str, Array]) -> Array:
    mean_step, offset_step = arrays[f"{name}.steps"]
    offsets = offset_step * arrays[f"{name}.offsets"]
    values = mean_step * arrays[f"{name}.mean"] + offsets - offsets.mean(axis=1, keepdims=True)
    return np.where(arrays[f"{name}.missing"], np.nan, values)


def _step(values: Array, fraction: float) -> float:
    """The spread is that of the middle half, so a few wild values do not coarsen the others."""
    low, high = np.quantile(values, [0.25, 0.75]) if values.size else (0, 0)
    return fraction * float(0.74 * (high - low) or values.std() or 1)


def _whole(values: Array) -> Array:
    whole = np.rint(values).astype(np.int64)
    return whole.astype(np.min_scalar_type(-np.abs(whole).max(initial=0) - 1))


def _shortened(values: Array) -> Array:
    """Floats with their last 16 bits cleared, which keeps over two digits at any size."""
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + np.uint32(0x8000)) & np.uint32(0xFFFF0000)).view(np.float32)
