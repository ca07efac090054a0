"""A bulletin's HTML as a Word document, so that both come from the same templates.

It knows headings, paragraphs, lists, tables, figures and embedded images, inline bold, italics and
colours, and the classes of the shipped style sheets. Of other elements it keeps the text.
"""

import base64
import io
import re
from typing import Any, NamedTuple

import docx
import lxml.html
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from PIL import Image, ImageColor

_TEXT_WIDTH_MM = 172.0
_LOGO_HEIGHT_MM = 14.0
_INK, _MUTED, _ACCENT = "1F2933", "5B6673", "B3201B"
_INLINE = {
    "a",
    "abbr",
    "b",
    "br",
    "code",
    "em",
    "i",
    "img",
    "small",
    "span",
    "strong",
    "sub",
    "sup",
}
_SKIPPED = {"script", "style", "svg"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class _Style(NamedTuple):
    size_pt: float
    is_heavy: bool = False
    colour: str = _INK
    is_centred: bool = False
    before_pt: float = 0
    after_pt: float = 4


_STYLES = {
    "Normal": _Style(10.5),
    "Body Text": _Style(10.5),
    "List Bullet": _Style(10.5, after_pt=2),
    "List Number": _Style(10.5, after_pt=2),
    "Title": _Style(23, True, _ACCENT, True, 0, 2),
    "Heading 1": _Style(13, True, before_pt=14, after_pt=5),
    "Heading 2": _Style(11, True, before_pt=8),
    "Caption": _Style(9, True, is_centred=True, before_pt=4, after_pt=5),
    "Bureau": _Style(13, True, _ACCENT, True, after_pt=0),
    "Edition": _Style(9.5, is_centred=True, after_pt=6),
    "Banner": _Style(9, colour="8A5A00", is_centred=True, after_pt=3),
    "Lead": _Style(12, True, before_pt=4),
    "Note": _Style(8, colour=_MUTED, before_pt=2, after_pt=3),
    "Legend": _Style(8, is_centred=True, before_pt=2, after_pt=0),
    "Picture": _Style(8, is_centred=True, before_pt=4, after_pt=0),
    "Cell": _Style(8.5, before_pt=1.5, after_pt=1.5),
    "Small Cell": _Style(7, before_pt=2, after_pt=2),
}
_STYLE_OF_TAG = {
    "p": "Body Text",
    "h1": "Title",
    "h2": "Heading 1",
    "h3": "Heading 2",
    "h4": "Heading 2",
    "caption": "Caption",
    "figcaption": "Caption",
}


def to_docx(html: str) -> bytes:
    page = lxml.html.document_fromstring(_NOT_IN_XML.sub("", html))
    for element in list(page.body.iter()):
        is_comment = not isinstance(element.tag, str)
        if is_comment or element.tag in _SKIPPED or "not-in-word" in element.classes:
            element.drop_tree()
    document = _new_document(page.get("lang", "zh-CN"))
    document.core_properties.title = " ".join(page.findtext(".//title", "").split())[:255]
    _add_blocks(document, page.body, _TEXT_WIDTH_MM)
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()


def _new_document(language: str) -> Any:
    document: Any = docx.Document()
    # The library's blank document names the library as its author.
    document.core_properties.author = document.core_properties.comments = ""
    section = document.sections[0]
    section.page_width, section.page_height = Mm(210), Mm(297)
    section.left_margin = section.right_margin = Mm((210 - _TEXT_WIDTH_MM) / 2)
    section.top_margin, section.bottom_margin, section.footer_distance = Mm(16), Mm(17), Mm(9)
    latin = "Times New Roman" if language.startswith("zh") else "Calibri"
    for name, look in _STYLES.items():
        if name not in document.styles:
            document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style = document.styles[name]
        for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
            inherited.getparent().remove(inherited)
        style.font.name, style.font.size, style.font.bold = latin, Pt(look.size_pt), look.is_heavy
        style.font.color.rgb = RGBColor.from_string(look.colour)
        style.element.rPr.rFonts.set(qn("w:eastAsia"), "SimHei" if look.is_heavy else "SimSun")
        style.element.rPr.append(_xml("w:lang", val="en-GB", eastAsia="zh-CN"))
        if name == "Edition":
            border = _xml("w:pBdr")
            border.append(_xml("w:bottom", val="single", sz="18", space="4", color=_ACCENT))
            style.element.get_or_add_pPr().append(border)
        layout = style.paragraph_format
        layout.space_before, layout.space_after = Pt(look.before_pt), Pt(look.after_pt)
        layout.alignment = Align.CENTER if look.is_centred else Align.LEFT
        if name == "Body Text" and language.startswith("zh"):
            layout.first_line_indent, layout.alignment = Pt(2 * look.size_pt), Align.JUSTIFY
        # Chinese faces differ widely in their natural leading; a picture needs its own height.
        layout.line_spacing = 1.0 if name == "Picture" else Pt(look.size_pt * 1.42)
    footer = section.footer.paragraphs[0]
    footer.style = "Legend"
    page_number = _xml("w:fldSimple", instr="PAGE")
    page_number.append(footer.add_run("1")._r)
    footer._p.append(page_number)
    return document


def _add_blocks(target: Any, parent: Any, width_mm: float) -> None:
    """Add an element's content to the document or to a cell."""
    paragraph = None
    for item in parent.xpath("node()"):
        if isinstance(item, str) or (item.tag in _INLINE and item.tag != "img"):
            if paragraph is None and (not isinstance(item, str) or item.strip()):
                paragraph = _new_paragraph(target, parent)
            if paragraph is not None:
                _add_inline(paragraph, item, {})
            continue
        paragraph = None
        if item.tag == "img":
            _add_picture(target, item, width_mm)
        elif item.tag == "table":
            _add_table(target, item, width_mm)
        elif "pair" in item.classes and len(item):
            _add_pair(target, item, width_mm)
        else:
            _add_blocks(target, item, width_mm)


def _add_pair(target: Any, element: Any, width_mm: float) -> None:
    """Set an element's children side by side, in a table without lines."""
    is_uneven = "uneven" in element.classes and len(element) == 2
    shares = (0.63, 0.37) if is_uneven else [1 / len(element)] * len(element)
    table = target.add_table(1, len(element))
    table.autofit, table.alignment = False, WD_TABLE_ALIGNMENT.CENTER
    table.rows[0]._tr.get_or_add_trPr().append(_xml("w:cantSplit"))
    for column, part, share in zip(table.columns, element, shares, strict=True):
        (cell,) = column.cells
        column.width = cell.width = Mm(width_mm * share)
        _add_blocks(cell, part, width_mm * share - 4)
        if len(cell.paragraphs) > 1:
            cell._tc.remove(cell.paragraphs[0]._p)
        for paragraph in cell.paragraphs:
            paragraph.paragraph_format.keep_with_next = False
    _add_gap(target)


def _add_gap(target: Any) -> None:
    """Word joins two tables that have no paragraph between them."""
    target.add_paragraph(style="Legend").paragraph_format.line_spacing = Pt(4)


def _new_paragraph(target: Any, element: Any) -> Any:
    style = _STYLE_OF_TAG.get(element.tag, "Normal")
    if element.tag == "li":
        style = "List Number" if element.getparent().tag == "ol" else "List Bullet"
    for name in (*element.getparent().classes, *element.classes):
        style = name.capitalize() if name.capitalize() in _STYLES else style
    paragraph = target.add_paragraph(style=style)
    if element.tag == "caption" or style == "Legend":
        paragraph.paragraph_format.keep_with_next = True
    return paragraph


def _add_inline(paragraph: Any, item: Any, look: dict[str, str]) -> None:
    if isinstance(item, str):
        text = re.sub(r"[ \t\r\n]+", " ", item)
        if not paragraph._p.r_lst:
            text = text.lstrip(" ")
        if text:
            _dress(paragraph.add_run(text), look)
    elif item.tag == "br":
        paragraph.add_run().add_break()
    else:
        own = dict(re.findall(r"([\w-]+)\s*:\s*([^;]+)", item.get("style", "")))
        for child in item.xpath("node()"):
            _add_inline(paragraph, child, look | own | {item.tag: ""})
        if "item" in item.classes:
            paragraph.add_run("\u2003")


def _dress(run: Any, look: dict[str, str]) -> None:
    if look.keys() & {"b", "strong", "th"}:
        run.bold = True
    if look.keys() & {"i", "em"}:
        run.italic = True
    if colour := _MUTED if "small" in look else _hex(look.get("color")):
        run.font.color.rgb = RGBColor.from_string(colour)
    if fill := _hex(look.get("background")):
        run._r.get_or_add_rPr().append(_xml("w:shd", val="clear", color="auto", fill=fill))
    if look.keys() & {"sub", "sup"}:
        setattr(run.font, "subscript" if "sub" in look else "superscript", True)


def _add_picture(target: Any, element: Any, width_mm: float) -> None:
    encoded = re.fullmatch(r"data:image/(?:png|jpeg|gif);base64,(.*)", element.get("src", ""), re.S)
    if not encoded:
        target.add_paragraph(element.get("alt", ""), style="Note")
        return
    content = base64.b64decode(encoded[1])
    with Image.open(io.BytesIO(content)) as image:
        natural_mm = 25.4 * image.width / (image.info.get("dpi", (0,))[0] or 96)
        if "logo" in element.classes:
            natural_mm = _LOGO_HEIGHT_MM * image.width / image.height
    paragraph = target.add_paragraph(style="Picture")
    paragraph.paragraph_format.keep_with_next = True
    shape = paragraph.add_run().add_picture(io.BytesIO(content), Mm(min(natural_mm, width_mm)))
    shape._inline.docPr.set("descr", element.get("alt", ""))


def _add_table(target: Any, element: Any, width_mm: float) -> None:
    for caption in element.findall("caption"):
        _add_blocks(target, caption, width_mm)
    lines = [row.xpath("td | th") for row in element.xpath("tr | */tr")]
    lines = [line for line in lines if line]
    if not lines:
        return
    count = max(sum(map(_span, line)) for line in lines)
    table = target.add_table(len(lines), count)
    table.autofit, table.alignment = False, WD_TABLE_ALIGNMENT.CENTER
    for column, share in zip(table.columns, _column_shares(lines, count), strict=True):
        column.width = Mm(width_mm * share)
    margins = _xml("w:tblCellMar")
    margins.extend(_xml(f"w:{side}", w="40", type="dxa") for side in ("left", "right"))
    table._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)
    style = "Cell" if width_mm > _TEXT_WIDTH_MM / 2 else "Small Cell"
    widths = [column.width for column in table.columns]
    for number, (row, line) in enumerate(zip(table.rows, lines, strict=True), 1):
        is_head = line[0].getparent().getparent().tag == "thead"
        row._tr.get_or_add_trPr().append(_xml("w:cantSplit"))
        if is_head:
            row._tr.trPr.append(_xml("w:tblHeader"))
        cells, place = row.cells, 0
        for source in line:
            cell, span = cells[place], _span(source)
            if span > 1:
                cell = cell.merge(cells[place + span - 1])
            cell.width = sum(widths[place : place + span])
            place += span
            cell.paragraphs[0].style = style
            _fill_cell(cell, source, is_head=is_head, is_last=number == len(lines))
    _add_gap(target)


def _fill_cell(cell: Any, source: Any, *, is_head: bool, is_last: bool) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.paragraph_format.keep_with_next = not is_last
    if "num" in source.classes:
        paragraph.alignment = Align.RIGHT
    elif _is_indented(source):
        paragraph.paragraph_format.left_indent = Mm(2)
    _add_inline(paragraph, source, {})
    borders = _xml("w:tcBorders")
    if is_head:
        borders.append(_xml("w:top", val="single", sz="10", color=_INK))
    size, colour = ("10", _INK) if is_last else ("4", _INK if is_head else "D9DEE4")
    borders.append(_xml("w:bottom", val="single", sz=size, color=colour))
    cell._tc.get_or_add_tcPr().append(borders)
    if is_head:
        cell._tc.tcPr.append(_xml("w:shd", val="clear", color="auto", fill="F4F6F8"))
    cell._tc.tcPr.append(_xml("w:vAlign", val="bottom" if is_head else "center"))


def _column_shares(lines: list[list[Any]], count: int) -> list[float]:
    """Share the width out by each column's longest text; a heading may wrap."""
    needs = [3] * count
    for line in lines:
        if len(line) == count:
            for place, cell in enumerate(line):
                text = " ".join(cell.text_content().split())
                length = len(text.encode("gb18030", "replace"))
                if cell.tag == "th":
                    length = (
                        max(map(len, text.split(" "))) + 1 if text.isascii() else min(length, 8)
                    )
                needs[place] = max(needs[place], min(length + 2 * _is_indented(cell), 24))
    padding = 2
    return [(need + padding) / (sum(needs) + padding * count) for need in needs]


def _is_indented(cell: Any) -> bool:
    """Text needs a gap after a column of right-aligned numbers."""
    before = cell.getprevious()
    return before is not None and "num" in before.classes and "num" not in cell.classes


def _span(cell: Any) -> int:
    given = cell.get("colspan", "")
    return max(int(given), 1) if given.isdecimal() else 1


def _hex(css: str | None) -> str | None:
    try:
        return "{:02X}{:02X}{:02X}".format(*ImageColor.getrgb((css or "").strip()))
    except ValueError:
        return None


def _xml(tag: str, **attributes: str) -> Any:
    return OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})
