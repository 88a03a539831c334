"""Images as bags of visual words: SIFT descriptors, each counted at its nearest centre in a k-means codebook."""

import io
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from ldta_lightning.common.errors import LDTAError, require

MAX_SIDE = 1024
"""Larger images are scaled down to this many pixels."""
_CODEBOOK_IMAGES = 1000
_DESCRIPTORS_AN_IMAGE = 200


def _grey(image: Any, row: int | None) -> np.ndarray:
    """Open a path, bytes, a PIL image, an array, or the ``{"bytes", "path"}`` of a Hugging Face image column."""
    pillow = require("PIL.Image", "images")
    operations = require("PIL.ImageOps", "images")
    if isinstance(image, dict):
        name = image.get("path")
    elif isinstance(image, str | os.PathLike):
        name = image
    else:
        name = None
    if isinstance(image, dict):
        content = image.get("bytes") or name
    else:
        content = image
    try:
        if isinstance(content, list):
            pixels = np.array(content)
            content = pixels.astype(np.uint8 if pixels.dtype.kind == "i" and pixels.max() < 256 else np.float32)
        if isinstance(content, np.ndarray):
            content = pillow.fromarray(content)
        elif not isinstance(content, pillow.Image):
            content = pillow.open(io.BytesIO(content) if isinstance(content, bytes) else content)
        content = operations.exif_transpose(content)
        if content.mode.startswith(("I", "F")):
            # Converting deep pixels would clip them at 255.
            pixels = np.asarray(content, float)
            content = pillow.fromarray((pixels * (255 / max(pixels.max(), 1e-9))).clip(0).astype(np.uint8))
        content = content.convert("L")
        content.thumbnail((MAX_SIDE, MAX_SIDE))
    except (OSError, ValueError, TypeError, AttributeError, SyntaxError, pillow.DecompressionBombError) as error:
        where = "" if row is None else f" (row {row})"
        raise LDTAError(f"the image {name or 'given'}{where} cannot be read: {error}. Mend or remove it.") from error
    return np.asarray(content)


def as_bytes(image: Any) -> bytes:
    """Return a PIL image as a file that gives the same descriptors."""
    file = io.BytesIO()
    require("PIL.Image", "images").fromarray(_grey(image, None)).save(file, "PNG", compress_level=1)
    return file.getvalue()


def descriptors(image: Any, row: int) -> np.ndarray:
    """Return ``(keypoints, 128)`` upright RootSIFT.

    Pictures have an up, and turning each keypoint to its own orientation would lose it. Square roots of the normalised
    histograms suit Euclidean k-means.
    """
    if image is None or (isinstance(image, float) and image != image) or type(image).__name__ == "NAType":
        return np.zeros((0, 128), np.float32)
    sift = require("cv2", "images").SIFT_create()
    pixels = _grey(image, row)
    keypoints = list({(point.pt, point.size): point for point in sift.detect(pixels, None)}.values())
    if not keypoints:
        return np.zeros((0, 128), np.float32)
    for point in keypoints:
        point.angle = 0
    histograms = sift.compute(pixels, keypoints)[1]
    return np.sqrt(histograms / np.maximum(histograms.sum(1, keepdims=True), 1))


def learn_codebook(images: Iterable[tuple[int, Any]], size: int, seed: int) -> np.ndarray:
    """Return ``(size, 128)`` centres, from a uniform sample of ``(row, image)`` pairs."""
    from sklearn.cluster import MiniBatchKMeans

    random = np.random.default_rng(seed)
    reservoir: dict[int, np.ndarray] = {-1: np.zeros((0, 128), np.float32)}
    for seen, (row, image) in enumerate(images):
        if seen < _CODEBOOK_IMAGES:
            place = seen
        else:
            place = int(random.integers(seen + 1))
        if place < _CODEBOOK_IMAGES:
            reservoir[place] = random.permutation(descriptors(image, row))[:_DESCRIPTORS_AN_IMAGE]
    sample = np.concatenate(list(reservoir.values()))
    if len(sample) < size:
        raise LDTAError(f"the training images give {len(sample)} keypoints, too few for visual_words={size}. Lower it.")
    clustering = MiniBatchKMeans(size, batch_size=4096, n_init=1, random_state=seed).fit(sample)
    return np.asarray(clustering.cluster_centers_, np.float32)


def visual_words(image: Any, row: int, codebook: np.ndarray) -> np.ndarray:
    return np.argmax(descriptors(image, row) @ codebook.T - 0.5 * (codebook**2).sum(1), axis=1)
