"""The page that all three reports share. It names no file and no person."""

import base64
import hashlib
import json
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from eit_fenicsx.result.chest.breathing import NOTICE, Breathing
from eit_fenicsx.result.chest.period import format_clock
from eit_fenicsx.result.report.belt import describe_belt
from eit_fenicsx.result.report.encoding import encode_recording
from eit_fenicsx.result.report.figures import Figures, make_section
from eit_fenicsx.result.report.modules import join_modules

FORMAT = "eit-fenicsx report 2"
# Each status in a few words, and the class of its colour.
_VERDICTS = {
    "converged": ("Analysis complete", "good"),
    "partial_breath": ("No whole breath", "fair"),
    "empty_period": ("A period has no breath", "fair"),
    "not_bracketed": ("No best PEEP within these steps", "fair"),
    "no_breaths": ("No breathing found", "bad"),
    "not_a_chest": ("Not recognised as a chest", "bad"),
    "poor_fit": ("Do not rely on these results", "bad"),
}


def fill_page(
    title: str,
    sections: Mapping[str, list[str]],
    figures: Figures,
    recording: Breathing,
    summary: Mapping[str, Any],
    noun: str,
) -> str:
    """Make the report's HTML, from pieces of HTML by their headings and the figures in them.

    `summary` is the command's JSON, which has the status. A period is called a `noun`.
    """
    template, style = (
        files(__package__).joinpath(f"page.{ending}").read_text("utf-8")
        for ending in ("html", "css")
    )
    script = join_modules("script/main.js")
    content = {"summary": summary} | encode_recording(recording, noun) | figures.encode()
    content["id"] = _hash_text(json.dumps(summary))
    headings = {heading.lower().replace(" ", "-"): heading for heading in sections}
    verdict, tone = _VERDICTS.get(summary["status"], ("No answer", "bad"))
    if tone == "good" and (count := len(summary["warnings"])):
        verdict, tone = f"{verdict}, with {count} note{'s' * (count > 1)}", "fair"
    return Template(template).substitute(
        format=FORMAT,
        title=title,
        style=style,
        script=script,
        script_hash=_hash_text(script),
        subject=escape(_describe_subject(recording)),
        links="".join(f'<a href="#{name}">{heading}</a>' for name, heading in headings.items()),
        tone=tone,
        verdict=verdict,
        status=escape(summary["status"]),
        message=escape(summary["message"]),
        notes="".join(f"<li>{escape(note)}</li>" for note in summary["warnings"]),
        belt=escape(describe_belt(recording)),
        sections="\n".join(make_section(n, h, *sections[h]) for n, h in headings.items()),
        notice=NOTICE,
        version=escape(str(summary["versions"].get("eit-fenicsx"))),
        # Without a "<", no text can end the element that holds it.
        content=json.dumps(content, allow_nan=False).replace("<", "\\u003c"),
    )


def _hash_text(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _describe_subject(recording: Breathing) -> str:
    words = [f"{recording.images.setup.anatomy} chest".capitalize()]
    words += ["GREIT images"] * (recording.images.options.get("method") == "greit")
    frames = f"{len(recording.times):,} frames"
    if recording.frame_rate is None:
        return " · ".join([*words, f"{frames} at an unknown rate"])
    seconds = round(len(recording.times) / recording.frame_rate)
    words += [f"{seconds // 60} min {seconds % 60} s".removeprefix("0 min ").removesuffix(" 0 s")]
    words += [f"{frames} at {recording.frame_rate:.4g} a second"]
    if recording.clock is not None:
        words += [f"from {str(format_clock(recording.clock[0]))[:8]}"]
    return " · ".join(words)
