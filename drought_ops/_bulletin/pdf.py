"""HTML to PDF."""

import contextlib
import io

from drought_ops._errors import DroughtOpsError

_PANGO_ADVICE = (
    "PDF needs the Pango library. On Debian or Ubuntu: sudo apt-get install libpango-1.0-0 "
    "libpangoft2-1.0-0 libharfbuzz-subset0. On Fedora or RHEL: sudo dnf install pango. "
    "On macOS: brew install pango."
)


def to_pdf(html: str) -> bytes:
    """Lay a self-contained page out on paper. It may read no file and no address."""
    try:
        # WeasyPrint prints advice of its own to standard output, where scripts read paths.
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            import weasyprint
    except OSError:
        raise DroughtOpsError(_PANGO_ADVICE) from None
    fetcher = weasyprint.URLFetcher(allowed_protocols={"data"})
    return bytes(weasyprint.HTML(string=html, url_fetcher=fetcher).write_pdf())
