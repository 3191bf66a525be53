"""Fuzz every reader of text tables: each must give a result or an InputError, whatever the bytes.

    pip install atheris
    python tests/fuzz/tables.py CORPUS_FOLDER -max_total_time=600 -max_len=600 -timeout=10 \\
        -dict=tests/fuzz/tables.dict

An empty corpus folder is seeded with each kind of table in each form. Make each finding a case in
tests/io/test_damaged_tables.py.
"""

import logging
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

with atheris.instrument_imports(include=["krux_io"]):
    from table_forms import FORMS
    from table_readers import READERS, read_or_refuse


def seed(corpus):
    corpus.mkdir(parents=True, exist_ok=True)
    if not any(corpus.iterdir()):
        for choice, (kind, (_, rows)) in enumerate(READERS.items()):
            for number, form in enumerate(FORMS.values()):
                (corpus / f"{kind}-{number}").write_bytes(bytes([choice]) + form(rows))


def main():
    logging.disable()
    seed(Path(sys.argv[1]))
    kinds = list(READERS)
    with tempfile.TemporaryDirectory() as folder:

        @atheris.instrument_func
        def one_input(data):
            if data:
                read_or_refuse(kinds[data[0] % len(kinds)], data[1:], Path(folder))

        atheris.Setup(sys.argv, one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
