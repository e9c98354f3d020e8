"""The report's one stylesheet, and the policy under which a browser runs nothing else."""

from base64 import b64encode
from hashlib import sha256
from pathlib import Path

STYLESHEET = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
STYLESHEET_HASH = f"'sha256-{b64encode(sha256(STYLESHEET.encode()).digest()).decode()}'"
"""How a Content-Security-Policy names it."""
POLICY = f"default-src 'none'; img-src data:; style-src {STYLESHEET_HASH}"
