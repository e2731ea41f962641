"""Telling which format a game's file is in."""

import re

from ssg_env.errors import InputError
from ssg_env.formats.explicit.columns import MOST_BYTES
from ssg_env.formats.explicit.drn import is_drn, read_drn
from ssg_env.formats.explicit.files import is_explicit, read_explicit
from ssg_env.formats.explicit.pexp import is_pexp, read_pexp
from ssg_env.formats.named.json_reader import read_json_game
from ssg_env.model.model import Model
from ssg_env.prism.syntax import may_be_model
from ssg_env.runtime.compression import SeveralFiles
from ssg_env.runtime.files import MOST_MODEL_BYTES, NotText, has_suffix, read_source
from ssg_env.runtime.text import Source

_FORMATS = (
    "The formats are the PRISM language, ssg's JSON, Storm's DRN, PRISM's .pexp, and the explicit files of PRISM or "
    "Storm, which must be named .tra and .lab."
)
_MAY_BE_LARGE = (".drn", ".pexp", ".drn.tar", ".pexp.tar")
_UMB = (
    "this is a model in the Unified Markov Binary format (UMB), which is not supported. Export it as DRN from Storm "
    "(--exportbuild model.drn), or as explicit files from PRISM (-exportmodel model.all). For an smg, use the latter"
)


def read_game_file(name: str) -> Model | Source:
    """The model of a file that lists its states, or else the text of one in the PRISM language."""
    if is_explicit(name):
        return read_explicit(name)
    try:
        source = read_source(name, MOST_BYTES if has_suffix(name, *_MAY_BE_LARGE) else MOST_MODEL_BYTES)
    except SeveralFiles as error:
        is_umb = all(re.search(r"(^|/)index\.json$|\.bin$", entry) for entry in error.names)
        raise (InputError(f"{name}: {_UMB}") if is_umb else error) from None
    except NotText as error:
        raise (InputError(f"{name}: {_UMB}") if has_suffix(name, ".umb") else _unknown(name, error)) from None
    if re.match(r"\s*[{\[]", source.text):
        try:
            return read_json_game(source)
        except InputError as error:
            raise (error if "ssg-game" in source.text else _unknown(name, error)) from None
    if is_drn(source):
        return read_drn(source)
    if is_pexp(source):
        return read_pexp(source)
    if may_be_model(source.text):
        return source
    if '"ssg-game"' in source.text:  # Something stands before the JSON, and its reader says where.
        return read_json_game(source)
    raise _unknown(name)


def _unknown(name: str, cause: InputError | None = None) -> InputError:
    verdict = f"{cause}\nThe file is" if cause else f"{name}: the file is"
    return InputError(f"{verdict} in no known format. {_FORMATS}")
