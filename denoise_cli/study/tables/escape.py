"""Users' text, made safe for each place where it is shown."""

import re
import sys

from denoise_cli.common.plain_text import one_line

_LATEX = {
    **{special: f"\\{special}" for special in "&%$#_{}"},
    # After a row's closing \\, a bracket or a star would be taken for its argument.
    **{special: f"{{{special}}}" for special in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
_MARKDOWN = {
    **{special: f"\\{special}" for special in "\\`*_[]|~$#"},
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
}


def for_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text).translate(str.maketrans(_LATEX)))


def for_markdown(text: str) -> str:
    return one_line(text).translate(str.maketrans(_MARKDOWN))


def for_spreadsheet(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    line = one_line(text)
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line


def write_out(text: str) -> None:
    """To standard output, spelling out any character that its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
