"""The ``pwa-reach`` command: a thin layer over the library. docs/command-line.md is its manual."""

from __future__ import annotations

import argparse
import math
import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from pwa_reach import __version__
from pwa_reach.approximation.fitting import approximate
from pwa_reach.approximation.goal import METHODS, SIDES
from pwa_reach.approximation.graph.graph_set import THICKNESSES
from pwa_reach.approximation.result import Approximation
from pwa_reach.arguments import warn
from pwa_reach.cli.near_misses import check_spelling
from pwa_reach.cli.summaries import Result, summary_json, summary_text
from pwa_reach.cli.text_domains import read_domain, read_point
from pwa_reach.decomposition.named_nodes import decompose
from pwa_reach.dynamics.run import Run
from pwa_reach.errors import InputError, PwaError, PwaWarning
from pwa_reach.files import as_path, check_writable, naming
from pwa_reach.plotting.figures import PICTURES, save_picture
from pwa_reach.reading.foreign.onnx_graphs.graph_files import graph_in_file
from pwa_reach.reading.foreign.onnx_graphs.onnx_networks import names_onnx_file
from pwa_reach.storage.saving import ENDINGS, load, save

FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141  # the last two as shells report those signals

_OPTION = re.compile(r"--([a-z][-a-z]*(=.*)?)?|-h|-o(.+\.(json|mat|csv))?", re.IGNORECASE | re.DOTALL)
_SHIELD = "\0"  # no real argument holds it; put before "-x^2", it keeps argparse from seeing an option

_EXAMPLES = """\
examples:
  pwa-reach approximate "sin(1/x)^2" --domain x=1:3 --tol 0.01 -o graph.mat --plot graph.png
  pwa-reach approximate "-x.*cos(y)" --domain x=-1:1 y=-pi/2:pi --breakpoints 60 -o fit.json
  pwa-reach approximate "exp(x)" --domain x=0:10 --rtol 0.01 --side above --through 0
  pwa-reach decompose "ln(1 + x^2)" --domain x=0:2
  pwa-reach show fit.json -o fit.mat --json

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
    except (PwaError, PwaWarning) as error:  # the second where warnings are made errors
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
    parser, commands = _parsers()
    check_spelling(argv, {name: each.long_options for name, each in commands.items()})
    try:
        options = parser.parse_args(shielded)
    except SystemExit:  # --help and --version; errors raise InputError
        if "-h" in argv and re.search(r"(?<!\w)h\s*=", " ".join(argv)):
            warn('-h is read as --help. For the negative of the variable h, write "(-h)".')
        return 0
    text = options.command(options)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _approximate(options: argparse.Namespace) -> str:
    goal = {name: getattr(options, name) for name in ("tol", "rtol", "side", "breakpoints", "node_tol")}
    if all(value is None for name, value in goal.items() if name != "side"):
        raise InputError("one of --tol, --rtol, --breakpoints and --node-tol is required. Add, say, --tol 0.01.")
    expression, domain = _function(options)
    through = [read_point(text, list(domain)) for text in options.through] or None
    files = _files(options)
    return _finish(approximate(expression, domain, method=options.method, through=through, **goal), options, files)


def _decompose(options: argparse.Namespace) -> str:
    result = decompose(*_function(options))
    return summary_json(result) if options.json else summary_text(result)


def _show(options: argparse.Namespace) -> str:
    files = _files(options)
    result = load(options.file)
    if options.thickness and not isinstance(result, Approximation):
        raise InputError(f"--thickness applies to an approximation, and {options.file} holds none. Leave it out.")
    if options.step is not None:
        if not isinstance(result, Run):
            raise InputError(f"--step applies to a run, and {options.file} holds none. Leave it out.")
        if not float(options.step).is_integer() or not -len(result) <= options.step < len(result):
            raise InputError(f"--step must be a whole number from 0 to {len(result) - 1}, or -1 for the last.")
        if isinstance(options.step, float) and options.step > 0 and result.dt != 1:
            step, time = int(options.step), options.step * result.dt
            warn(f"--step counts steps, so this is the set at time {time:g}. If that is meant, write --step {step}.")
        result = result[int(options.step)]
    if isinstance(result, Run) and files.for_other_tools:
        raise InputError("a .mat or .csv file holds one set, and this is a run. Choose one, as with --step -1.")
    return _finish(result, options, files)


@dataclass(frozen=True)
class _Files:
    outputs: list[Path]
    for_other_tools: set[Path]
    takes_graph: set[Path]
    picture: Path | None


def _files(options: argparse.Namespace) -> _Files:
    outputs = [_destination(name, ENDINGS) for name in options.output]
    picture = None if options.plot is None else _destination(options.plot, PICTURES)
    for_other_tools = {path for path in outputs if path.suffix.lower() != ".json"}
    takes_graph = {path for path in for_other_tools if options.polytopes or path.suffix.lower() == ".mat"}
    if options.polytopes and not for_other_tools:
        raise InputError("--polytopes needs a .mat or .csv file to write. Add -o graph.mat.")
    if options.thickness and not takes_graph and picture is None:
        raise InputError("--thickness applies to a .mat file, --polytopes and --plot. Add one, or leave it out.")
    return _Files(outputs, for_other_tools, takes_graph, picture)


def _finish(result: Result, options: argparse.Namespace, files: _Files) -> str:
    graph = result.graph(options.thickness or "local") if isinstance(result, Approximation) else result
    written = list(files.outputs)
    for path in files.outputs:
        as_graph = path in files.takes_graph
        save(graph if as_graph else result, path, polytopes=options.polytopes and as_graph)
    if files.picture is not None:
        save_picture(graph if options.thickness else result, files.picture)
        written.append(files.picture)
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
    domain = read_domain(" ".join(ranges))
    if names_onnx_file(words[0]) and len(domain) > 1:
        _warn_if_out_of_order(list(domain), graph_in_file(words[0], None).inputs)
    return words[0], domain


def _warn_if_out_of_order(names: Sequence[str], shapes: Mapping[str, tuple[int, ...]]) -> None:
    """A network takes the variables by position, although its inputs have names too."""
    entries = [(own, index) for own, shape in shapes.items() for index in range(math.prod(shape))]
    known = {own.casefold() for own in shapes}
    for name, (own, index) in zip(names, entries):
        stem, bracket, place = name.casefold().removesuffix("]").partition("[")
        if stem in known and (stem != own.casefold() or (bracket and int(place) != index)):
            warn(f"{name} is read by its position, as the network's {own}[{index}]. List them in the file's order.")
            return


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


def _count(text: str) -> float:
    """An int if it is typed as one, and otherwise a float, which may be a time."""
    value = _number(text)
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        warn(f"{text} is read as {value:g}. Write a whole number without a point.")
    return int(value) if value.is_integer() and _word(text).lstrip("+-").isdecimal() else value


def _tolerances(text: str) -> float | list[float]:
    values = [_number(part) for part in _word(text).strip("[] ").replace(",", " ").split() or [text]]
    if len(values) > 1 and values[0] == 0:
        raise argparse.ArgumentTypeError("a decimal takes a point, as in 0.01")
    if re.fullmatch(r"\d+,\d+([eE][-+]?\d+)?", text.strip()):
        warn(f"{text} is read as one tolerance for each of two outputs. A decimal takes a point; a list, [1, 5].")
    return values[0] if len(values) == 1 else values


def _node_tolerances(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return _number(text)
    pairs = [part.partition("=") for part in re.sub(r"\s*=\s*", "=", text).replace(",", " ").split()]
    if len({name for name, _, _ in pairs}) < len(pairs):
        warn(f"--node-tol {text[:60]} names a node twice, and the last value counts. Keep one.")
    return {name: _number(value or name) for name, _, value in pairs}


def _sides(text: str) -> list[str | None]:
    words = _word(text).strip("[] ").replace(",", " ").split()
    if not words or not set(words) <= {*SIDES, "none"}:
        raise argparse.ArgumentTypeError(f"{_word(text)!r} is not above, below, or a list such as above,none")
    return [None if word == "none" else word for word in words]


class _Last(argparse.Action):
    """Some options add up when they are repeated, so the others say that they do not."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if vars(namespace).setdefault("given", {}).setdefault(self.dest, values) != values:
            warn(f"{option_string} is given more than once, and only the last counts. Give it once.")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Without abbreviations, a later option can never change what an old script means.
        verbatim = argparse.RawDescriptionHelpFormatter
        super().__init__(**settings, epilog=_EXAMPLES, formatter_class=verbatim, allow_abbrev=False)
        self.register("action", None, _Last)

    @property
    def long_options(self) -> list[str]:
        return [flag[2:] for action in self._actions for flag in action.option_strings if flag.startswith("--")]

    def error(self, message: str) -> NoReturn:
        cleaned = message.replace(_SHIELD, "").replace("\\x00", "")
        raise InputError(f"{cleaned}. See '{self.prog} --help'.")


def _parsers() -> tuple[argparse.ArgumentParser, Mapping[str, _Parser]]:
    """The whole command's, and each subcommand's."""
    parser = _Parser(prog="pwa-reach", description="Piecewise affine approximations with proved error bounds.")
    parser.add_argument("--version", action="version", version=f"pwa-reach {__version__}")
    commands = parser.add_subparsers(title="commands", required=True)

    def command(name: str, run: Any, purpose: str) -> Any:
        added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        added.set_defaults(command=run)
        return added

    fit = command("approximate", _approximate, "fit a function, prove the error, and write its graph set")
    split = command("decompose", _decompose, "list a function's affine and unary nodes with their intervals")
    show = command("show", _show, "describe or convert a saved approximation, set or run")
    for each in (fit, split):
        quoted = 'in quotes: "x.^2 + ln(y)", "[x*y, x+y]"; or a file.onnx'
        each.add_argument("expression", nargs="*", type=_word, metavar="EXPR", help=quoted)
        each.add_argument(
            "--domain", required=True, nargs="+", action="extend", type=_word, metavar="x=LO:HI",
            help="a range for each variable, in the order of the coordinates: x=1:3 y=-pi/2:pi, or x=[-1,1]",
        )  # fmt: skip
    goal = fit.add_mutually_exclusive_group().add_argument
    goal("--tol", type=_tolerances, help="the largest error allowed; one number, or one per output: 0.1,0.01")
    goal("--breakpoints", type=_count, metavar="N", help="the total to spend, for the least error")
    goal("--node-tol", type=_node_tolerances, metavar="TOL", help="each node's own error: 0.01, or w2=0.1,w3=0.01")
    fit.add_argument("--method", choices=METHODS, default="best", help="default: best; the others follow the paper")
    fit.add_argument("--rtol", type=_tolerances, help="allow an error of TOL + RTOL*|f|; alone, or with --tol")
    fit.add_argument("--side", type=_sides, help="keep the fit above or below; one word, or one per output: above,none")
    fit.add_argument(
        "--through", action="append", default=[], type=_word, metavar="POINT",
        help="make the fit exact there: 0, or x=1,y=pi/2; may be repeated",
    )  # fmt: skip
    show.add_argument("file", type=_word, metavar="FILE", help="a .json file written by -o or by pwa_reach.save")
    show.add_argument("--step", type=_count, metavar="K", help="take one set of a run; -1 is the last")
    for each in (fit, show):
        each.add_argument("--thickness", choices=THICKNESSES, help="of the graph set written or drawn; default: local")
        each.add_argument(
            "-o", "--output", action="append", default=[], type=_word, metavar="FILE",
            help=".json (whole), .mat (the graph set) or .csv (breakpoint tables); may be repeated",
        )  # fmt: skip
        each.add_argument("--polytopes", action="store_true", help="write the set to .mat and .csv as H-polytopes")
        each.add_argument("--plot", type=_word, metavar="PNG", help=f"draw it to a file: {', '.join(PICTURES)}")
    for each in (fit, split, show):
        each.add_argument("--json", action="store_true", help="print one JSON object in place of the table")
    return parser, commands.choices


def _in_flags(message: str) -> str:
    """The library names its keyword arguments; say the options in their place."""

    def flag(match: re.Match[str]) -> str:
        return "--" + match[1].replace("_", "-") + " " * bool(match[2])

    return re.sub(r"(?<![-\w'/])(node_tol|r?tol|breakpoints|method)=(?=([\w\"'])?)", flag, message)


def _report(level: str, message: str) -> None:
    print(f"pwa-reach: {level}: {' '.join(message.split())}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes stdout once more as it exits, and would complain again."""
    stream = sys.__stdout__
    if stream is not None and stream is sys.stdout:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
