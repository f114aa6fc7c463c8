"""Sets the manual's mathematics as MathML, so that the site needs no script and no network.

The pages write it as GitHub reads it: in a fenced block marked math, or between $` and `$.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_BLOCK = re.compile(r'<pre><code class="language-math">(.*?)</code></pre>', re.DOTALL)
_INLINE = re.compile(r"\$<code>(.*?)</code>\$", re.DOTALL)


def _mathml(escaped: str, display: str) -> str:
    """The converter writes two operators as letters, which a browser sets without spaces."""
    text = convert(html.unescape(escaped), display=display)
    text = text.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    return text.replace("<mi>log</mi>", '<mo lspace="0.15em" rspace="0.15em">log</mo>')


def on_page_content(page_html: str, **_: Any) -> str:
    def block(found: re.Match[str]) -> str:
        return f'<div class="equation">{_mathml(found[1], "block")}</div>'

    page_html = _BLOCK.sub(block, page_html)
    return _INLINE.sub(lambda found: _mathml(found[1], "inline"), page_html)
