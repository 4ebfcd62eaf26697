"""The ``pwa-reach`` command: a thin layer over the library. docs/command-line.md is its manual."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from pwa_reach import __version__
from pwa_reach.approximation.fitting import METHODS, approximate
from pwa_reach.approximation.graph.graph_set import THICKNESSES
from pwa_reach.cli.summaries import Result, summary_json, summary_text
from pwa_reach.cli.text_domains import read_domain
from pwa_reach.decomposition.named_nodes import decompose
from pwa_reach.errors import InputError, PwaError
from pwa_reach.plotting.figures import PICTURES, save_picture
from pwa_reach.storage.files import as_path, check_writable, naming
from pwa_reach.storage.saving import ENDINGS, load, save

FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141  # the last two as shells report those signals

_OPTION = re.compile(r"--([a-z][-a-z]*(=.*)?)?|-h|-o(.+\.(json|mat|csv))?", re.IGNORECASE | re.DOTALL)
_SHIELD = "\0"  # no real argument holds it; put before "-x^2", it keeps argparse from seeing an option

_EXAMPLES = """\
examples:
  pwa-reach approximate "sin(1/x)^2" --domain x=1:3 --tol 0.01 -o graph.mat --plot graph.png
  pwa-reach approximate "-x.*cos(y)" --domain x=-1:1 y=-pi/2:pi --breakpoints 60 -o fit.json
  pwa-reach decompose "ln(1 + x^2)" --domain x=0:2
  pwa-reach show fit.json --json

exit codes:
  0 done, 1 unexpected failure, 2 input refused, 130 interrupted, 141 output pipe closed"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            code = _run(sys.argv[1:] if argv is None else argv)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _report("warning", message)
        print(end="", flush=True)  # meet a closed pipe here, not while Python shuts down
        return code
    except PwaError as error:
        _report("error", _in_flags(str(error)))
        return BAD_INPUT
    except KeyboardInterrupt:
        _report("error", "interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except Exception as error:
        if isinstance(error, OSError):
            _discard_output()
        _report("error", f"unexpected {type(error).__name__}: {error}")
        return FAILED


def _run(argv: Sequence[str]) -> int:
    shielded = [_SHIELD + word if word.startswith("-") and not _OPTION.fullmatch(word) else word for word in argv]
    try:
        options = _parser().parse_args(shielded)
    except SystemExit:  # --help and --version; errors raise InputError
        return 0
    text = options.command(options)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _approximate(options: argparse.Namespace) -> str:
    expression, domain = _function(options)
    outputs = [_destination(name, ENDINGS) for name in options.output]
    picture = None if options.plot is None else _destination(options.plot, PICTURES)
    takes_polytopes = {path for path in outputs if path.suffix.lower() != ".json"}
    takes_graph = {path for path in takes_polytopes if options.polytopes or path.suffix.lower() == ".mat"}
    if options.polytopes and not takes_polytopes:
        raise InputError("--polytopes needs a .mat or .csv file to write. Add -o graph.mat.")
    if options.thickness and not takes_graph and picture is None:
        raise InputError("--thickness applies to a .mat file, --polytopes and --plot. Add one, or leave it out.")

    goal = {name: getattr(options, name) for name in ("tol", "breakpoints", "node_tol")}
    result = approximate(expression, domain, method=options.method, **goal)
    graph = result.graph(options.thickness or "local")
    for path in outputs:
        save(graph if path in takes_graph else result, path, polytopes=options.polytopes and path in takes_graph)
    return _finish(result, options, outputs, picture, graph if options.thickness else result)


def _decompose(options: argparse.Namespace) -> str:
    result = decompose(*_function(options))
    return summary_json(result) if options.json else summary_text(result)


def _show(options: argparse.Namespace) -> str:
    picture = None if options.plot is None else _destination(options.plot, PICTURES)
    result = load(options.file)
    return _finish(result, options, [], picture, result)


def _finish(result: Result, options: argparse.Namespace, written: list[Path], picture: Path | None, shown: Any) -> str:
    if picture is not None:
        save_picture(shown, picture)
        written = [*written, picture]
    if options.json:
        return summary_json(result, files=list(map(str, written)))
    return "\n".join([summary_text(result), *(f"Wrote {path}" for path in written)])


def _function(options: argparse.Namespace) -> tuple[str, dict[str, tuple[float, float]]]:
    words, ranges = options.expression, options.domain
    if not words and len(ranges) > 1 and not set(ranges[-1]) & set("=:"):  # --domain took the expression too
        words, ranges = ranges[-1:], ranges[:-1]
    if not words:
        raise InputError('the expression is missing. Give it in quotes, such as "sin(1/x)^2".')
    if len(words) > 1:
        raise InputError(f"the expression came in {len(words)} pieces. Put it in quotes, and check the options.")
    return words[0], read_domain(" ".join(ranges))


def _destination(name: str, endings: Sequence[str]) -> Path:
    """Checked before the work starts, so that a slip costs no time."""
    path = as_path(name)
    with naming("write", path):
        check_writable(path, endings)
    return path


def _word(text: str) -> str:
    return text.removeprefix(_SHIELD)


def _number(text: str) -> float:
    try:
        return float(_word(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{_word(text)!r} is not a number such as 0.01 or 1e-3") from None


def _tolerances(text: str) -> float | list[float]:
    values = [_number(part) for part in _word(text).strip("[] ").replace(",", " ").split() or [text]]
    if len(values) > 1 and values[0] == 0:
        raise argparse.ArgumentTypeError("a decimal takes a point, as in 0.01")
    return values[0] if len(values) == 1 else values


def _node_tolerances(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return _number(text)
    pairs = [part.partition("=") for part in re.sub(r"\s*=\s*", "=", text).replace(",", " ").split()]
    return {name: _number(value or name) for name, _, value in pairs}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Without abbreviations, a later option can never change what an old script means.
        verbatim = argparse.RawDescriptionHelpFormatter
        super().__init__(**settings, epilog=_EXAMPLES, formatter_class=verbatim, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        cleaned = message.replace(_SHIELD, "").replace("\\x00", "")
        raise InputError(f"{cleaned}. See '{self.prog} --help'.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pwa-reach", description="Piecewise affine approximations with proved error bounds.")
    parser.add_argument("--version", action="version", version=f"pwa-reach {__version__}")
    commands = parser.add_subparsers(title="commands", required=True)

    def command(name: str, run: Any, purpose: str) -> Any:
        added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        added.set_defaults(command=run)
        return added

    fit = command("approximate", _approximate, "fit a function, prove the error, and write its graph set")
    split = command("decompose", _decompose, "list a function's affine and unary nodes with their intervals")
    show = command("show", _show, "describe a saved approximation, set or run")
    for each in (fit, split):
        quoted = 'in quotes: "x.^2 + ln(y)", or "[x*y, x+y]"'
        each.add_argument("expression", nargs="*", type=_word, metavar="EXPR", help=quoted)
        each.add_argument(
            "--domain", required=True, nargs="+", action="extend", type=_word, metavar="x=LO:HI",
            help="a range for each variable, in the order of the coordinates: x=1:3 y=-pi/2:pi, or x=[-1,1]",
        )  # fmt: skip
    goal = fit.add_mutually_exclusive_group(required=True).add_argument
    goal("--tol", type=_tolerances, help="the largest error allowed; one number, or one per output: 0.1,0.01")
    goal("--breakpoints", type=_number, metavar="N", help="the total to spend, for the least error")
    goal("--node-tol", type=_node_tolerances, metavar="TOL", help="each node's own error: 0.01, or w2=0.1,w3=0.01")
    fit.add_argument("--method", choices=METHODS, default="best", help="default: best; the others follow the paper")
    fit.add_argument("--thickness", choices=THICKNESSES, help="of the graph set written or drawn; default: local")
    fit.add_argument(
        "-o", "--output", action="append", default=[], type=_word, metavar="FILE",
        help=".json (the approximation), .mat (its graph set) or .csv (breakpoint tables); may be repeated",
    )  # fmt: skip
    fit.add_argument("--polytopes", action="store_true", help="write the graph set to .mat and .csv as H-polytopes")
    show.add_argument("file", type=_word, metavar="FILE", help="a .json file written by -o or by pwa_reach.save")
    for each in (fit, show):
        each.add_argument("--plot", type=_word, metavar="PNG", help=f"draw it to a file: {', '.join(PICTURES)}")
    for each in (fit, split, show):
        each.add_argument("--json", action="store_true", help="print one JSON object in place of the table")
    return parser


def _in_flags(message: str) -> str:
    """The library names its keyword arguments; say the options in their place."""

    def flag(match: re.Match[str]) -> str:
        return "--" + match[1].replace("_", "-") + " " * bool(match[2])

    return re.sub(r"(?<![-\w'/])(node_tol|tol|breakpoints|method)=(?=([\w\"'])?)", flag, message)


def _report(level: str, message: str) -> None:
    print(f"pwa-reach: {level}: {' '.join(message.split())}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes stdout once more as it exits, and would complain again."""
    stream = sys.__stdout__
    if stream is not None and stream is sys.stdout:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
