"""Experiments from files."""

from collections.abc import Mapping
from typing import Any

from spinsense.errors import InputError
from spinsense.experiments.experiment import Experiment
from spinsense.experiments.files import PathLike, check_format, read_document
from spinsense.spec import fold

Source = Experiment | Mapping[str, Any] | PathLike

#: The command that reads each table which is not part of a single experiment.
_OTHER_TABLES = {"sweep": "spinsense sweep", "code": "spinsense code"}


def tables(source: Mapping[str, Any] | PathLike) -> Mapping[str, Any]:
    """The tables of a file or a mapping. A result stands for the input that it records."""
    document = source if isinstance(source, Mapping) else read_document(source)
    if "format" in document and isinstance(document.get("experiment"), Mapping):
        check_format(document, "result" if isinstance(source, Mapping) else source)
        return document["experiment"]
    return document


def load(source: Source) -> Experiment:
    """The experiment in a TOML or JSON file, in a saved result, or in a mapping of tables."""
    if isinstance(source, Experiment):
        return source
    document = tables(source)
    for key in document:
        if fold(key) in _OTHER_TABLES:
            command = _OTHER_TABLES[fold(key)]
            raise InputError(key, f"this table is for `{command}`, not for a single experiment")
    return Experiment.from_dict(document)
