"""Sets the manual's mathematics as MathML, so that the site needs no script and no network.

The pages write it as GitHub reads it: in a fenced block marked math, or between $` and `$.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_BLOCK = re.compile(r'<pre><code class="language-math">(.*?)</code></pre>', re.DOTALL)
_INLINE = re.compile(r"\$<code>(.*?)</code>\$", re.DOTALL)


def on_page_content(page_html: str, **_: Any) -> str:
    def block(found: re.Match[str]) -> str:
        return f'<div class="equation">{convert(html.unescape(found[1]), display="block")}</div>'

    page_html = _BLOCK.sub(block, page_html)
    return _INLINE.sub(lambda found: convert(html.unescape(found[1])), page_html)
