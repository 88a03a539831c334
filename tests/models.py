"""Downloads the pretrained encoders that the tests use. ``make models`` runs it."""

from ldta_lightning.data.embedding import encoders

NAMES = encoders.ENGLISH_AS_ONNX, encoders.ENGLISH, encoders.MULTILINGUAL

if __name__ == "__main__":
    for name in NAMES:
        print(name, encoders.choose(name, list).embed(["A test."]).shape)
